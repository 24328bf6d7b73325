// Package auditor checks a publisher's whole history.
//
// [Audit] verifies the log, judges every logged input again, rebuilds every
// table, filter and delta, and compares the bytes. It reports a finding only for
// what the publisher has signed. What could not be fetched, or came damaged, is
// inconclusive: anyone on the way could have caused that.
package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/verify"
)

// Options configure an audit.
type Options struct {
	Policy  *formats.Policy
	Sources []string // URLs or public folders: views of one log

	HTTPClient *http.Client     // by default one with time limits
	Now        func() time.Time // time.Now by default
	Logger     *slog.Logger     // for progress; none by default
}

// An audit is one run.
type audit struct {
	Options
	report  *Report
	sources sources
	keys    verify.Keys

	largest  logView
	tree     *public.Tree // of largest
	compared map[tlog.Tree]bool
	logged   map[formats.Leaf]bool

	last, sealed             *formats.Release
	lastJudged, sealedJudged *derive.Judged          // nil if they could not be judged
	signers                  []formats.PublicKey     // of sealed
	removed                  map[formats.Issuer]bool // by a release since sealed, or perhaps so
}

// Audit audits a log. It returns an error only if it could not start: when no
// source gives a checkpoint that the policy accepts, say.
func Audit(ctx context.Context, opts Options) (*Report, error) {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	if opts.Now == nil {
		opts.Now = time.Now
	}
	a := &audit{Options: opts, report: &Report{Findings: []Finding{}, Inconclusive: []Finding{}}}
	a.compared, a.logged, a.removed = map[tlog.Tree]bool{}, map[formats.Leaf]bool{}, map[formats.Issuer]bool{}
	// A rebuild reads each shard several times, and should download it once.
	cache, err := os.MkdirTemp("", "limelite-audit-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(cache) }()
	for _, location := range opts.Sources {
		s, err := public.Open(location, opts.HTTPClient)
		if err != nil {
			return nil, err
		}
		if s.IsURL() {
			s = s.Keeping(cache)
		}
		a.sources = append(a.sources, s)
	}
	if err := a.compareViews(ctx); err != nil {
		return nil, err
	}
	if a.readLog(ctx) {
		a.checkLatest(ctx)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return a.report, nil
}

// sources gives a blob from the first source that has it.
type sources []*public.Source

func (ss sources) Blob(ctx context.Context, ref formats.Ref, buf []byte) (data []byte, first error) {
	for _, s := range ss {
		data, err := s.Blob(ctx, ref, buf)
		if err == nil {
			return data, nil
		}
		first = cmp.Or(first, err)
	}
	return nil, first
}

// readLog audits each entry in turn. It reports whether it reached the end.
func (a *audit) readLog(ctx context.Context) bool {
	for e, err := range a.tree.Entries(0) {
		if err != nil {
			a.report.doubt(Unavailable, 0, "the log could not be read to its end: "+err.Error())
			return false
		}
		leaf, err := formats.ParseLeaf(e.Data)
		if errors.Is(err, formats.ErrVersion) {
			a.report.doubt(Unsupported, 0, fmt.Sprintf("entry %d: %v", e.Index, err))
			return false
		} else if err != nil {
			a.report.find(Malformed, 0, fmt.Sprintf("entry %d of the log is not a leaf", e.Index))
			continue
		}
		a.logged[leaf] = true
		switch leaf.Kind {
		case formats.KindRelease:
			err = a.readRelease(ctx, leaf.Ref)
		case formats.KindSeal:
			err = a.readSeal(ctx, leaf.Ref)
		}
		// Without a release or a seal, what follows would look like a broken chain.
		if err != nil {
			if a.report.failure(0, fmt.Errorf("entry %d: %w", e.Index, err)); !public.IsMalformed(err) {
				return false
			}
		}
	}
	return true
}

func (a *audit) readRelease(ctx context.Context, ref formats.Ref) error {
	r, err := public.Parse(ctx, a.sources, ref, formats.ParseRelease)
	if err != nil {
		return err
	}
	base, baseJudged := a.sealed, a.sealedJudged
	if broken, ok := errors.AsType[*verify.ChainError](verify.Follows(a.largest.Origin, a.last, a.sealed, r)); ok {
		code := BrokenChain
		if broken.Repeated {
			code = RepeatedNumber
		}
		a.report.find(code, r.Number, broken.Error())
		if base != nil && base.Ref() != r.Base {
			base, baseJudged = nil, nil
		}
	}
	a.report.Releases++
	a.Logger.Info("rebuilding", "release", r.Number)
	a.last, a.lastJudged = r, a.rebuild(ctx, r, base, baseJudged)
	if baseJudged != nil {
		for _, is := range baseJudged.Issuers {
			a.removed[is.Issuer] = a.removed[is.Issuer] || a.lastJudged == nil || a.lastJudged.Find(is.Issuer) == nil
		}
	}
	return nil
}

func (a *audit) readSeal(ctx context.Context, ref formats.Ref) error {
	seal, err := public.Parse(ctx, a.sources, ref, formats.ParseSeal)
	if err != nil {
		return err
	}
	r := a.last
	if r == nil || seal.Release != r.Ref() || r == a.sealed {
		a.report.find(BadSeal, seal.Number, "a seal is not that of the open release before it")
		return nil
	}
	a.sealed, a.sealedJudged = r, a.lastJudged
	a.report.Sealed++
	clear(a.removed)
	roster, err := public.Parse(ctx, a.sources, r.Roster.Full, formats.ParseRoster)
	if err != nil {
		a.report.failure(r.Number, err)
		return nil
	}
	if a.signers, err = a.keys.Seal(r, roster, seal); err != nil {
		a.report.find(BadSeal, r.Number, "the seal is false: "+err.Error())
	}
	a.compareBundles(ctx, public.BundlePath(r.Number))
	return nil
}

// checkLatest reports a log from which a client could not update today. That
// may be only an outage, or a policy that is out of date.
func (a *audit) checkLatest(ctx context.Context) {
	r := a.sealed
	if r == nil {
		a.report.doubt(NoRelease, 0, "the log has no sealed release")
		return
	}
	if a.Now().Sub(r.Time) > a.Policy.MaxAge {
		a.report.doubt(NoRelease, r.Number, fmt.Sprintf("the last sealed release is dated %s, and the policy allows %s", r.Time.Format(time.RFC3339), a.Policy.MaxAge))
	}
	if err := a.Policy.CheckSigners(verify.Cosigners(a.Policy, a.signers)); err != nil {
		a.report.doubt(BelowQuorum, r.Number, "clients with this policy refuse the last sealed release: "+err.Error())
	}
	var first error
	for _, s := range a.sources {
		b, err := s.Bundle(ctx, public.LatestBundlePath)
		if err == nil {
			_, err = verify.Logged(a.Policy, b)
		}
		if err == nil {
			return
		}
		first = cmp.Or(first, err)
	}
	if errors.Is(first, verify.ErrNotWitnessed) {
		a.report.doubt(BelowQuorum, r.Number, "clients with this policy refuse the latest bundle: "+first.Error())
	} else {
		a.report.doubt(Unavailable, r.Number, "no source has a bundle that verifies: "+first.Error())
	}
}
