// Package filtercheck asks a filter about every key of a universe. It shares no
// code with the builders.
package filtercheck

import (
	"bytes"
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/limelite-pki/limelite/filter"
)

// A Report is what Verify found. A good key that the parts repeat counts each
// time.
type Report struct {
	Revoked, Good uint64 // how many keys of each kind were asked about
	Wrong         uint64 // how many answers were wrong

	// Mismatches names the lowest keys with a wrong answer, at most 20.
	Mismatches []Mismatch
}

const maxMismatches = 20

// A Mismatch is a key for which a filter gives the wrong answer.
type Mismatch struct {
	Issuer  filter.Issuer
	Serial  []byte
	Revoked bool // the right answer
}

// Verify asks f about every key of u, one at a time as a client would. A wrong
// answer is no error: see Report.Wrong.
func Verify(ctx context.Context, f filter.Filter, u *filter.Universe) (Report, error) {
	v := &verifier{filter: f}
	g, running := errgroup.WithContext(ctx)
	g.SetLimit(runtime.GOMAXPROCS(0))
	for _, block := range u.Blocks {
		if running.Err() != nil {
			break
		}
		revoked := v.askRevoked(block)
		for _, part := range block.Parts {
			g.Go(func() error {
				return part(running, func(batch filter.Serials) error {
					v.askGood(block.Issuer, batch, revoked)
					return running.Err()
				})
			})
		}
	}
	if err := cmp.Or(g.Wait(), ctx.Err()); err != nil {
		return Report{}, err
	}
	return v.report, nil
}

type verifier struct {
	filter filter.Filter
	mu     sync.Mutex
	report Report
}

func (v *verifier) askRevoked(block filter.Block) map[string]bool {
	revoked := map[string]bool{}
	for serial := range block.Revoked.All() {
		if !revoked[string(serial)] && !v.filter.Revoked(block.Issuer, serial) {
			v.mismatch(Mismatch{block.Issuer, serial, true})
		}
		revoked[string(serial)] = true
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.report.Revoked += uint64(len(revoked))
	return revoked
}

func (v *verifier) askGood(issuer filter.Issuer, batch filter.Serials, revoked map[string]bool) {
	var good uint64
	for serial := range batch.All() {
		if revoked[string(serial)] {
			continue
		}
		good++
		if v.filter.Revoked(issuer, serial) {
			v.mismatch(Mismatch{issuer, serial, false})
		}
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	v.report.Good += good
}

// mismatch keeps the lowest keys rather than the first, so that a report does
// not depend on the order in which parts run.
func (v *verifier) mismatch(m Mismatch) {
	v.mu.Lock()
	defer v.mu.Unlock()
	r := &v.report
	r.Wrong++
	i, found := slices.BinarySearchFunc(r.Mismatches, m, func(a, b Mismatch) int {
		return cmp.Or(a.Issuer.Compare(b.Issuer), bytes.Compare(a.Serial, b.Serial))
	})
	if !found && i < maxMismatches {
		m.Serial = bytes.Clone(m.Serial)
		r.Mismatches = slices.Insert(r.Mismatches, i, m)
		r.Mismatches = r.Mismatches[:min(len(r.Mismatches), maxMismatches)]
	}
}
