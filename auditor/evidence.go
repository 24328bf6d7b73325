package auditor

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
)

// VerifyEvidence checks an evidence file, and returns the finding that it
// proves. It makes no request, and takes no word from the file: the finding's
// text is made anew. An error that wraps formats.ErrVersion is no verdict.
func VerifyEvidence(ctx context.Context, policy *formats.Policy, data []byte) (Finding, error) {
	e, err := formats.ParseEvidence(data)
	if err != nil {
		return Finding{}, err
	}
	blobs := new(blob.Staged)
	for _, b := range e.Blobs {
		blobs.Put(b)
	}
	used := &recorder{Getter: blobs}
	f, err := prove(ctx, policy, e, used)
	if err == nil && len(used.seen) != len(e.Blobs) {
		return Finding{}, errors.New("the evidence has a blob that its claim does not need")
	}
	return f, err
}

// A recorder notes the blobs that a proof reads, which are then its evidence.
type recorder struct {
	blob.Getter
	mu   sync.Mutex
	seen map[formats.Ref]bool
}

func (r *recorder) Blob(ctx context.Context, ref formats.Ref, buf []byte) ([]byte, error) {
	r.mu.Lock()
	if r.seen == nil {
		r.seen = map[formats.Ref]bool{}
	}
	r.seen[ref] = true
	r.mu.Unlock()
	return r.Getter.Blob(ctx, ref, buf)
}

// present reports the finding that e proves, and completes and writes e. The
// auditor thus passes the very check that a stranger will run.
func (p *pass) present(ctx context.Context, report *Report, e *formats.Evidence, blobs blob.Getter) error {
	used := &recorder{Getter: blobs}
	f, err := prove(ctx, p.opts.Policy, e, used)
	if err != nil {
		return err
	}
	if p.opts.EvidenceDir != "" {
		for _, ref := range slices.SortedFunc(maps.Keys(used.seen), func(a, b formats.Ref) int { return a.Digest.Compare(b.Digest) }) {
			data, err := blobs.Blob(ctx, ref, nil)
			if err != nil {
				return err
			}
			e.Blobs = append(e.Blobs, data)
		}
		f.Evidence = filepath.Join(p.opts.EvidenceDir, fmt.Sprintf("%s-%d-%.12s.evidence", f.Code, f.Release, formats.Sum([]byte(f.String()))))
		p.failed = errors.Join(p.failed, durable.Write(f.Evidence, e.Marshal(), 0o644))
	}
	report.Findings = appendNew(report.Findings, f)
	return nil
}

// accuse presents a claim about entries of the log.
func (p *pass) accuse(ctx context.Context, report *Report, claim formats.Claim, entries ...public.Entry) error {
	e := &formats.Evidence{Claim: claim, Checkpoints: [][]byte{p.largest.Data}}
	for _, entry := range entries {
		hashes, err := tlog.ProveRecord(p.tree.N, entry.Index, p.tree)
		if err != nil {
			return err
		}
		e.Entries = append(e.Entries, formats.ProvenEntry{Data: entry.Data, Proof: formats.Proof{N: entry.Index, Hashes: hashes}})
	}
	return p.present(ctx, report, e, p.sources)
}

// charge reports misbehaviour of which the auditor is sure: with proof if it can
// make one, and else as the given finding.
func (p *pass) charge(ctx context.Context, report *Report, claim formats.Claim, word Finding, entries ...public.Entry) {
	if p.accuse(ctx, report, claim, entries...) != nil {
		word.Code = Code(claim.Code)
		report.Findings = appendNew(report.Findings, word)
	}
}
