package cosign

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"

	"github.com/transparency-dev/formats/log"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/logread/history"
)

// A state is what a cosigner remembers of a log. Its file has these sections:
//
//	tree                    the body of the checkpoint up to which it has read
//	last, sealed, signed    a release each, or empty
//	floor                   only once a state was lost: a number, or "unknown"
type state struct {
	path   string
	origin string
	tree   tlog.Tree

	history.Chain                  // of the tree
	signed        *formats.Release // the latest that this cosigner approved

	// A state is lost while the key may have signed numbers that it knows nothing
	// of. Once it has a floor, none of those is above it.
	lost, hasFloor bool
	floor          uint64
}

// remembers reports whether the state allows for a signature on that number.
func (s *state) remembers(number uint64) bool {
	return number <= s.floor || s.signed != nil && number <= s.signed.Number
}

func (s *state) releases() []**formats.Release {
	return []**formats.Release{&s.Last, &s.Sealed, &s.signed}
}

func releaseSections() []string { return []string{"last", "sealed", "signed"} }

func loadState(dir string) (*state, error) {
	s := &state{path: filepath.Join(dir, "state")}
	data, err := os.ReadFile(s.path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	} else if err != nil {
		return nil, err
	}
	r := envelope.NewReader("cosigner-state", data)
	var body log.Checkpoint
	if _, err = body.Unmarshal(r.Next("tree")); err == nil {
		s.origin, s.tree.N = body.Origin, int64(body.Size)
		copy(s.tree.Hash[:], body.Hash)
	}
	for i, name := range releaseSections() {
		if data := r.Next(name); len(data) > 0 && err == nil {
			*s.releases()[i], err = formats.ParseRelease(data)
		}
	}
	if r.More() && err == nil {
		floor := string(r.Next("floor"))
		if s.lost = floor == "unknown"; !s.lost {
			s.hasFloor = true
			s.floor, err = strconv.ParseUint(floor, 10, 64)
		}
	}
	if err := cmp.Or(r.Close(), err); err != nil {
		return nil, fmt.Errorf("%s: %w (without the file, the cosigner goes on as one that lost its state)", s.path, err)
	}
	return s, nil
}

func (s *state) save(ctx context.Context) error {
	w := envelope.NewWriter("cosigner-state")
	w.Add("tree", log.Checkpoint{Origin: s.origin, Size: uint64(s.tree.N), Hash: s.tree.Hash[:]}.Marshal())
	for i, name := range releaseSections() {
		var data []byte
		if r := *s.releases()[i]; r != nil {
			data = r.Marshal()
		}
		w.Add(name, data)
	}
	if s.lost {
		w.Add("floor", []byte("unknown"))
	} else if s.hasFloor {
		w.Add("floor", strconv.AppendUint(nil, s.floor, 10))
	}
	return durable.Step(ctx, "cosigner state", func() error { return durable.Write(s.path, w.Finish(), 0o644) })
}

func (s *state) setFloor(ctx context.Context, number uint64) error {
	s.lost, s.hasFloor, s.floor = false, true, number
	return s.save(ctx)
}

func (s *state) nextNumber() uint64 {
	if s.Last == nil {
		return 1
	}
	return s.Last.Number + 1
}
