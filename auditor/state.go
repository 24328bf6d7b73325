package auditor

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/base/envelope"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// A state is what an auditor remembers. Its file has one section, of JSON, so the
// names here and in Report are part of a stored format.
type state struct {
	Issuers    []formats.Issuer `json:"issuers"`    // that the audit is limited to
	Checkpoint []byte           `json:"checkpoint"` // the largest seen
	Position   position         `json:"position"`
	Findings   []Finding        `json:"findings"`
	Notified   []formats.Digest `json:"notified"` // the findings that the webhook has taken
}

// A position is just after a seal, or the start of the log. A pass starts there,
// so what follows the last seal, or was unavailable, is looked at again.
type position struct {
	Next    int64                          `json:"next"`
	Sealed  []byte                         `json:"sealed"` // the release
	Signers []formats.PublicKey            `json:"signers"`
	Removed map[formats.Issuer]formats.Ref `json:"removed"` // the last sealed release that had each issuer that left
	Report  Report                         `json:"report"`  // of the entries before Next
}

func (p position) clone() position {
	removed, report := map[formats.Issuer]formats.Ref{}, Report{}
	maps.Copy(removed, p.Removed)
	report.merge(&p.Report)
	p.Removed, p.Report = removed, report
	return p
}

// The parts of the state folder. Blobs are deleted from the cache, so it must not
// be where a publisher or a witness that shares the folder keeps its own.
const (
	stateFile = "audit"
	cacheDir  = "cache"
)

func loadState(dir string, opts Options) (*state, error) {
	issuers := slices.Compact(slices.SortedFunc(slices.Values(opts.Issuers), formats.Issuer.Compare))
	path, s := filepath.Join(dir, stateFile), &state{Issuers: issuers}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return s, nil
	} else if err != nil {
		return nil, err
	}
	r, s := envelope.NewReader("audit-state", data), new(state)
	body := r.Next("state")
	if err = r.Close(); err == nil {
		err = json.Unmarshal(body, s)
	}
	if err != nil {
		return nil, fmt.Errorf("%s cannot be read, so restore it, or remove it to audit from the start: %w", path, err)
	}
	if !slices.Equal(s.Issuers, issuers) {
		return nil, fmt.Errorf("%s is of an audit of other issuers: use another folder", path)
	}
	// Evidence is made while a release is audited, so that must be done again.
	if opts.EvidenceDir != "" && slices.ContainsFunc(s.Position.Report.Findings, func(f Finding) bool { return f.Provable && !f.writtenIn(opts.EvidenceDir) }) {
		s.Position = position{}
	}
	s.Position.Report.Inconclusive = slices.DeleteFunc(s.Position.Report.Inconclusive, func(f Finding) bool {
		return f.Code == MissingAnchor && slices.Contains(opts.Policy.Anchors, f.Issuer)
	})
	return s, nil
}

// writtenIn reports whether dir has the finding's evidence.
func (f Finding) writtenIn(dir string) bool {
	_, err := os.Stat(filepath.Join(dir, filepath.Base(f.Evidence)))
	return f.Evidence != "" && err == nil
}

func (a *Auditor) save() error {
	if a.opts.StateDir == "" {
		return nil
	}
	body, err := json.Marshal(a.state)
	if err != nil {
		return err
	}
	w := envelope.NewWriter("audit-state")
	w.Add("state", body)
	return durable.Write(filepath.Join(a.dir, stateFile), w.Finish(), 0o644)
}

// forget drops, from memory and from the cache, all that the next pass will not
// start from.
func (p *pass) forget() {
	p.keepOnly(p.chain.Sealed, p.chain.Last)
	needed := map[string]bool{}
	for _, r := range []*formats.Release{p.chain.Sealed, p.chain.Last} {
		if r == nil {
			continue
		}
		j := p.judged[r.Ref()]
		if j == nil {
			return
		}
		for _, leaf := range append(j.Leaves(r), formats.Leaf{Ref: r.Ref()}) {
			needed[leaf.Ref.Digest.String()] = true
		}
	}
	cached, _ := filepath.Glob(filepath.Join(p.dir, cacheDir, "blobs", "*", "*"))
	for _, path := range cached {
		if p.settled && !needed[filepath.Base(path)] {
			_ = os.Remove(path) // a failure costs only disk
		}
	}
}

// keepOnly forgets the judged inputs of all but the given releases, which may be nil.
func (a *Auditor) keepOnly(releases ...*formats.Release) {
	maps.DeleteFunc(a.judged, func(ref formats.Ref, _ *derive.Judged) bool {
		return !slices.ContainsFunc(releases, func(r *formats.Release) bool { return r != nil && r.Ref() == ref })
	})
}
