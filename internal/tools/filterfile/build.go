package filterfile

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
)

// An Output says what Build writes.
type Output struct {
	Format string
	V3     bool // the version that older readers know
	Path   string

	Parameters string // of a tunable format: a path or a preset

	// DeltaPath is where the delta goes, if the input has Previous. By default
	// it is Path with the format's suffix added.
	DeltaPath string
}

// Built is what Build wrote.
type Built struct {
	Format   string   `json:"format"`
	Issuers  int      `json:"issuers"`
	Full     Written  `json:"full"`
	Delta    *Written `json:"delta,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

// Written describes one new file.
type Written struct {
	Path    string `json:"path"`
	Bytes   int    `json:"bytes"`
	SHA256  string `json:"sha256"`
	Revoked uint64 `json:"revoked"`
}

// Build writes the filter of in and, if in has Previous, its delta. Each file
// appears whole or not at all, and a failed build leaves no new file.
func Build(ctx context.Context, in Input, out Output) (Built, error) {
	p, err := params.Load(out.Parameters)
	if err != nil {
		return Built{}, err
	}
	format, err := out.format()
	if err != nil {
		return Built{}, err
	}
	withDelta := in.Previous != ""
	if withDelta {
		out.DeltaPath = cmp.Or(out.DeltaPath, out.Path+format.DeltaSuffix)
	} else if out.DeltaPath != "" {
		return Built{}, errors.New("--delta-out needs --previous")
	}
	if err := out.checkPaths(); err != nil {
		return Built{}, err
	}
	u, err := in.Universe(ctx)
	if err != nil {
		return Built{}, err
	}
	encode := format.Encode
	if out.V3 {
		encode = format.EncodeV3
	}
	full, delta, err := encode(ctx, u, registry.Options{Delta: withDelta, Parameters: p.Marshal()})
	if err != nil {
		return Built{}, err
	}

	var revoked, fresh uint64
	for _, b := range u.Blocks {
		revoked += uint64(b.Revoked.Count())
		fresh += uint64(b.Fresh.Count())
	}
	built := Built{Format: out.Format, Issuers: len(u.Blocks), Warnings: append(warnings(in, format, u), p.Hash.Warnings()...)}
	if withDelta {
		written, err := write(out.DeltaPath, delta, fresh)
		if err != nil {
			return Built{}, err
		}
		built.Delta = &written
	}
	if built.Full, err = write(out.Path, full, revoked); err != nil {
		if withDelta {
			err = errors.Join(err, os.Remove(out.DeltaPath))
		}
		return Built{}, err
	}
	return built, nil
}

// format returns the entry of the format, if that takes the options given.
func (out Output) format() (registry.Entry, error) {
	hasV3 := func(e registry.Entry) bool { return e.EncodeV3 != nil }
	switch e, known := registry.Lookup(out.Format); {
	case !known:
		return e, fmt.Errorf("unknown format %q: use %s", out.Format, registry.Choices())
	case out.Parameters != "" && !e.Tunable():
		return e, fmt.Errorf("--parameters is for %s only", registry.Plurals(registry.Entry.Tunable))
	case out.V3 && !hasV3(e):
		return e, fmt.Errorf("--v3 is for %s only", registry.Plurals(hasV3))
	default:
		return e, nil
	}
}

// checkPaths refuses, before the work is done, what a write would fail on or
// should not replace: a folder, a device, or the other output.
func (out Output) checkPaths() error {
	if out.Path == "" {
		return errors.New("--out is empty")
	}
	var absolute []string
	for _, path := range []string{out.Path, out.DeltaPath} {
		if path == "" {
			continue
		}
		if err := CheckOutput(path); err != nil {
			return err
		}
		abs, err := filepath.Abs(path)
		if err != nil {
			return err
		}
		absolute = append(absolute, abs)
	}
	if len(absolute) == 2 && absolute[0] == absolute[1] {
		return fmt.Errorf("%s cannot hold both the filter and its delta", out.Path)
	}
	return nil
}

// CheckOutput refuses a path that holds something other than a regular file.
func CheckOutput(path string) error {
	if info, err := os.Lstat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s exists and is not a regular file", path)
	}
	return nil
}

func write(path string, data []byte, revoked uint64) (Written, error) {
	digest := sha256.Sum256(data)
	return Written{path, len(data), hex.EncodeToString(digest[:]), revoked}, durable.Write(path, data, 0o644)
}

func warnings(in Input, format registry.Entry, u *filter.Universe) (list []string) {
	if len(u.Blocks) == 0 {
		list = append(list, in.Known+" has no issuers")
	}
	if format.NeedsLogs && len(u.Logs) == 0 {
		list = append(list, "the filter covers no CT log, so Firefox and upki will not use it: see --ct-logs")
	}
	if in.Previous != "" && in.PreviousKnown == "" {
		list = append(list, "the delta lacks any serial that was revoked in "+in.Previous+" but not yet known: see --previous-known")
	}
	return list
}
