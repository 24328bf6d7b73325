package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules/derive"
)

// AllEntries is the Options.CTSample that reads every entry.
const AllEntries = -1

// Options configure an audit. It needs Policy and Sources.
type Options struct {
	Policy  *formats.Policy
	Sources []string // URLs or public folders: views of one log

	// Issuers, if set, limits the audit, and what it downloads, to these. Their
	// answers are checked, since a filter's bytes depend on every issuer.
	Issuers []formats.Issuer

	StateDir    string // to resume from, with a cache of blobs; none by default
	EvidenceDir string // gets a file for each finding that can be proved
	Webhook     string // is sent each new finding
	NoWitnesses bool   // do not ask the policy's witnesses what they have seen

	// Receipts are the contents of receipt files, which each sealed release must keep to.
	Receipts [][]byte

	// These compare the latest sealed release with the world outside the log.
	Inputs       []string      // the auditor's own CRLs and OCSP responses
	FetchCRLs    bool          // get more from the URLs that the log names
	MaxLag       time.Duration // how old one of those may be and not be logged; a day by default
	CTSample     int           // how many entries of each CT log to read again, or AllEntries
	AllowPrivate bool          // let URLs from the log lead to private addresses

	HTTPClient *http.Client     // by default one with time limits
	Now        func() time.Time // time.Now by default
	Logger     *slog.Logger     // for progress; none by default
}

// An Auditor audits one log, again and again. It is not safe for concurrent use.
type Auditor struct {
	opts    Options
	dir     string // the state folder, which is temporary if the options name none
	unlock  func()
	sources sources
	state   *state

	receipts []*receipt

	// What need not be done again in the next pass.
	judged  map[formats.Ref]*derive.Judged
	checked map[formats.Ref]*outcome // releases of which nothing was unavailable
	outside struct {
		release formats.Ref
		report  *Report
	}
}

// Audit runs one pass.
func Audit(ctx context.Context, opts Options) (*Report, error) {
	a, err := Open(opts)
	if err != nil {
		return nil, err
	}
	defer a.Close()
	return a.Pass(ctx)
}

// Open returns an auditor, and keeps others out of its state until Close.
func Open(opts Options) (_ *Auditor, err error) {
	if opts.Policy == nil || len(opts.Sources) == 0 {
		return nil, errors.New("an audit needs a policy and a source")
	}
	opts.Logger, opts.HTTPClient = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler)), public.Client(opts.HTTPClient)
	if opts.MaxLag = cmp.Or(opts.MaxLag, 24*time.Hour); opts.Now == nil {
		opts.Now = time.Now
	}
	if opts.Webhook != "" {
		if err := public.CheckURL(opts.Webhook); err != nil {
			return nil, fmt.Errorf("webhook: %w", err)
		}
	}
	a := &Auditor{opts: opts, dir: opts.StateDir, judged: map[formats.Ref]*derive.Judged{}, checked: map[formats.Ref]*outcome{}}
	if a.receipts, err = openReceipts(opts); err != nil {
		return nil, err
	}
	for _, location := range opts.Sources {
		s, err := public.Open(location, opts.HTTPClient)
		if err != nil {
			return nil, err
		}
		a.sources = append(a.sources, s)
	}
	if a.dir != "" {
		a.unlock, err = durable.TryLock(filepath.Join(a.dir, "lock"))
	} else if a.dir, err = os.MkdirTemp("", "limelite-audit-"); err == nil {
		a.unlock = func() { _ = os.RemoveAll(a.dir) }
	}
	if err != nil {
		return nil, err
	}
	// A rebuild reads each shard several times, and should download it once.
	for i, s := range a.sources {
		if s.IsURL() {
			a.sources[i] = s.Keeping(filepath.Join(a.dir, cacheDir))
		}
	}
	if a.state, err = loadState(a.dir, opts); err != nil {
		a.Close()
		return nil, err
	}
	return a, nil
}

// Close lets another auditor open the state.
func (a *Auditor) Close() { a.unlock() }

// Pass audits what is new in the log. Its report covers the whole history, so a
// finding stays in it for good. Pass returns an error only if it could not do
// its own part: when no source gives a checkpoint that the policy accepts, say.
func (a *Auditor) Pass(ctx context.Context) (*Report, error) {
	p := newPass(a)
	if err := p.compareViews(ctx); err != nil {
		return nil, err
	}
	if p.tree != nil && p.readLog(ctx) {
		p.checkLatest(ctx)
		p.checkReceipts(ctx)
	}
	if err := cmp.Or(ctx.Err(), p.failed); err != nil {
		_ = a.save() // so that the next run starts from the last seal that was reached
		return nil, err
	}
	for _, s := range a.sources {
		p.report.Downloaded += s.BytesRead()
	}
	a.state.Findings = slices.Clone(p.report.Findings)
	a.notify(ctx, p.report)
	if err := a.save(); err != nil {
		return nil, err
	}
	p.forget()
	return p.report, nil
}

// Check is a [cosign.Check]. It runs a pass, and approves a release that the
// pass rebuilt whole and found nothing in.
func (a *Auditor) Check(ctx context.Context, proposal cosign.Proposal) error {
	r := proposal.Release
	if len(a.opts.Issuers) > 0 {
		return errors.New("an audit of some issuers rebuilds no filter, so it signs nothing")
	}
	report, err := a.Pass(ctx)
	if err != nil {
		return err
	}
	for _, f := range report.Findings {
		if f.Release == r.Number || f.Code == SplitView {
			return &cosign.Refusal{Release: r.Number, Why: f.Detail}
		}
	}
	own := a.checked[r.Ref()]
	if own == nil || own.Rebuilt == 0 {
		return fmt.Errorf("release %d could not be rebuilt", r.Number)
	}
	if len(own.Inconclusive) > 0 {
		return fmt.Errorf("the audit of release %d is inconclusive: %s", r.Number, own.Inconclusive[0].Detail)
	}
	return nil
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

// judge returns the inputs of r that are audited, judged.
func (a *Auditor) judge(ctx context.Context, r *formats.Release) (j *derive.Judged, err error) {
	if j := a.judged[r.Ref()]; j != nil {
		if err := j.Restore(ctx, a.sources); err != nil {
			return nil, err
		}
		return j, nil
	}
	if len(a.opts.Issuers) == 0 {
		j, err = derive.Judge(ctx, a.sources, r)
	} else if j, err = derive.JudgeSome(ctx, a.sources, r, a.opts.Issuers...); err == nil {
		j.Issuers = slices.DeleteFunc(j.Issuers, func(is *derive.Issuer) bool { return !slices.Contains(a.opts.Issuers, is.Issuer) })
	}
	if err == nil {
		a.judged[r.Ref()] = j
	}
	return j, err
}
