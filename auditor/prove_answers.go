package auditor

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// The parts of a channel that a claim can be about.
const (
	partFilter = "filter"
	partDelta  = "delta"
	partLifted = "lifted"
	partSets   = "sets" // which is the claim's format too
)

// An answerer is the filter or delta that a claim is about.
type answerer struct {
	formats.Filter
	lifted  formats.Ref
	format  filter.Format
	carries func(uint8) bool
	name    string
}

func newAnswerer(r *formats.Release, c formats.Claim) (a answerer, err error) {
	a.name = fmt.Sprintf("%s %s of channel %s", c.Format, c.Part, c.Channel)
	if a.Filter, a.lifted = r.Filter(c.Channel, c.Format); a.Full.IsZero() {
		return a, errIncomplete
	}
	if a.format, err = registry.Format(c.Format); err == nil {
		a.carries, err = rules.Channel(c.Channel)
	}
	if err != nil { // the release has it, so a later version may know it
		return a, fmt.Errorf("%w: %w", err, formats.ErrVersion)
	}
	return a, nil
}

// question returns what a claim of a wrong answer is about: the release, the
// issuer in it, which may be nil, and the part that was asked.
func (p *proof) question(ctx context.Context) (*formats.Release, *derive.Issuer, answerer, error) {
	r, j, err := p.judged(ctx)
	if err != nil {
		return nil, nil, answerer{}, err
	}
	a, err := newAnswerer(r, p.Claim)
	return r, j.Find(p.Claim.Issuer).Filtered(), a, err
}

// revoked asks the claim's part, which is a filter or a layered delta, about its serial.
func (p *proof) revoked(ctx context.Context, a answerer) (bool, error) {
	ref := a.Full
	if p.Claim.Part == partDelta && a.format.Layered() && !a.Delta.IsZero() {
		ref = a.Delta
	} else if p.Claim.Part != partFilter {
		return false, errIncomplete
	}
	f, err := blob.Parse(ctx, p.blobs, ref, a.format.Open)
	return err == nil && f.Revoked(p.Claim.Issuer, []byte(p.Claim.Serial)), err
}

// omittedFromSets proves that a channel's sets lack a revocation.
func (p *proof) omittedFromSets(ctx context.Context) (Finding, error) {
	r, j, err := p.judged(ctx)
	if err != nil {
		return Finding{}, err
	}
	is, channel := j.Find(p.Claim.Issuer), p.Claim.Channel
	if is == nil || r.Sets(channel).Full.IsZero() {
		return Finding{}, errNoFault
	}
	table, err := view.LoadSets(ctx, p.blobs, r, channel)
	if err != nil {
		return Finding{}, err
	}
	omitted := is.Omitted(table.Find(is.Issuer), channel)
	if omitted == nil || omitted.Serial != p.Claim.Serial {
		return Finding{}, errNoFault
	}
	text := fmt.Sprintf("the sets of channel %s leave out %s, which the logged input %s revokes", channel, describe(is, omitted.Serial), omitted.Input)
	return Finding{Release: r.Number, Issuer: is.Issuer, Serial: omitted.Serial, Input: omitted.Input, Detail: text}, nil
}

func (p *proof) omittedRevocation(ctx context.Context) (Finding, error) {
	if p.Claim.Part == partSets {
		return p.omittedFromSets(ctx)
	}
	r, is, a, err := p.question(ctx)
	if err != nil {
		return Finding{}, err
	}
	serial := p.Claim.Serial
	i := slices.IndexFunc(is.Revocations(serial), func(r pki.Revocation) bool { return a.carries(r.Reason) })
	if i < 0 {
		return Finding{}, errNoFault
	}
	f := Finding{Release: r.Number, Issuer: is.Issuer, Serial: serial, Input: is.Revocations(serial)[i].Input}
	f.Detail = fmt.Sprintf("the %s leaves out %s, which the logged input %s revokes", a.name, describe(is, serial), f.Input)

	if p.Claim.Part == partLifted && !a.lifted.IsZero() {
		lifted, err := blob.Parse(ctx, p.blobs, a.lifted, formats.ParseLifted)
		if err != nil || !lifted.Has(is.Issuer, serial) {
			return Finding{}, cmp.Or(err, errNoFault)
		}
		f.Detail = fmt.Sprintf("channel %s lifts %s, which the logged input %s revokes", p.Claim.Channel, describe(is, serial), f.Input)
		return f, nil
	}
	if revoked, err := p.revoked(ctx, a); err != nil || revoked {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	if p.Claim.Part == partDelta { // which owes only what is new
		_, old, err := p.base(ctx, r)
		if err != nil || old.Filtered().Revokes(serial, a.carries) {
			return Finding{}, cmp.Or(err, errNoFault)
		}
	}
	return f, nil
}

// inUniverse reports whether the claim's serial is shown to be in the universe,
// outside which a filter may say anything.
func (p *proof) inUniverse(ctx context.Context, r *formats.Release, is *derive.Issuer) (bool, error) {
	expiry, found, err := p.expiry(ctx, is)
	return found && expiry >= r.Time.Unix() || len(is.Revocations(p.Claim.Serial)) > 0, err
}

func (p *proof) falseRevocation(ctx context.Context) (Finding, error) {
	r, is, a, err := p.question(ctx)
	if err != nil {
		return Finding{}, err
	}
	serial := p.Claim.Serial
	inUniverse, err := p.inUniverse(ctx, r, is)
	if err != nil || !inUniverse || is.Revokes(serial, a.carries) {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	if revoked, err := p.revoked(ctx, a); err != nil || !revoked {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	text := fmt.Sprintf("the %s holds %s, which no valid input revokes for a reason of that channel", a.name, describe(is, serial))
	return Finding{Release: r.Number, Issuer: is.Issuer, Serial: serial, Detail: text}, nil
}
