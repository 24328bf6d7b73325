package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/logread/verify"
	"github.com/limelite-pki/limelite/internal/rules"
)

// checkLatest reports a log from which a client could not update today. That
// may be only an outage, or a policy that is out of date.
func (p *pass) checkLatest(ctx context.Context) {
	r, policy := p.chain.Sealed, p.opts.Policy
	if r == nil {
		p.report.doubt(NoRelease, 0, "the log has no sealed release")
		return
	}
	p.report.Latest, p.report.AsOf = r.Number, r.Time
	if p.opts.Now().Sub(r.Time) > policy.MaxAge {
		p.report.doubt(NoRelease, r.Number, fmt.Sprintf("the last sealed release is dated %s, and the policy allows %s", r.Time.Format(time.RFC3339), policy.MaxAge))
	}
	if err := policy.CheckSigners(verify.Cosigners(policy, p.at.Signers)); err != nil {
		p.report.doubt(BelowQuorum, r.Number, "clients with this policy refuse the last sealed release: "+err.Error())
	}
	if _, err := rules.Admit(policy, r); err != nil && !errors.Is(err, formats.ErrVersion) {
		p.report.doubt(BelowQuorum, r.Number, "clients with this policy refuse the last sealed release: "+err.Error())
	}
	p.checkBundle(ctx, r)
	if p.outside.release != r.Ref() || p.outside.report.transient() {
		p.outside.release, p.outside.report = r.Ref(), p.checkOutside(ctx, r)
	}
	p.report.merge(p.outside.report)
}

func (p *pass) checkBundle(ctx context.Context, r *formats.Release) {
	var first error
	for _, s := range p.sources {
		_, err := history.Latest(ctx, s, p.opts.Policy)
		if err == nil {
			return
		}
		first = cmp.Or(first, err)
	}
	if errors.Is(first, verify.ErrNotWitnessed) {
		p.report.doubt(BelowQuorum, r.Number, "clients with this policy refuse the latest bundle: "+first.Error())
	} else {
		p.report.doubt(Unavailable, r.Number, "no source has a bundle that verifies: "+first.Error())
	}
}
