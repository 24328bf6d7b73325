package auditor

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/durable"
	"github.com/limelite-pki/limelite/internal/sections"
)

// A state is what an auditor remembers. Its file has one section, of JSON.
type state struct {
	Issuers    []formats.Issuer // that the audit is limited to
	Checkpoint []byte           // the largest seen
	Position   position
	Findings   []Finding
	Notified   []formats.Digest // the findings that the webhook has taken
}

// A position is just after a seal, or the start of the log. A pass starts there,
// so what follows the last seal, or was unavailable, is looked at again.
type position struct {
	Next    int64
	Sealed  []byte // the release
	Signers []formats.PublicKey
	Removed map[formats.Issuer]formats.Ref // the last sealed release that had each
	Report  Report                         // of the entries before Next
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
	r, s := sections.NewReader("audit-state", data), new(state)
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
	w := sections.NewWriter("audit-state")
	w.Add("state", body)
	return durable.Write(filepath.Join(a.dir, stateFile), w.Finish(), 0o644)
}

// forget drops, from memory and from the cache, all that the next pass will not
// start from.
func (p *pass) forget() {
	p.keepOnly(p.sealed, p.last)
	needed := map[string]bool{}
	for _, r := range []*formats.Release{p.sealed, p.last} {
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

// notify posts each finding to the webhook until that takes it.
func (a *Auditor) notify(ctx context.Context, r *Report) {
	for _, f := range r.Findings {
		id := formats.Sum([]byte(f.String()))
		if a.opts.Webhook == "" || slices.Contains(a.state.Notified, id) {
			continue
		}
		if err := a.post(ctx, r.Origin, f); err != nil {
			a.opts.Logger.Warn("the webhook did not take a finding", "error", err)
			return
		}
		a.state.Notified = append(a.state.Notified, id)
	}
}

func (a *Auditor) post(ctx context.Context, origin string, f Finding) error {
	f.Origin = origin
	body, err := json.Marshal(f)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, a.opts.Webhook, bytes.NewReader(body))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := a.opts.HTTPClient.Do(req)
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		return urlErr.Err // the URL may be a secret
	} else if err != nil {
		return err
	}
	if _ = resp.Body.Close(); resp.StatusCode/100 != 2 {
		return fmt.Errorf("HTTP status %d", resp.StatusCode)
	}
	if resp.Request != nil && resp.Request.Method != http.MethodPost {
		return errors.New("it redirects, and so loses the body")
	}
	return nil
}
