package auditor

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/derive"
	"github.com/limelite-pki/limelite/internal/patch"
	"github.com/limelite-pki/limelite/internal/pki"
	"github.com/limelite-pki/limelite/internal/public"
	"github.com/limelite-pki/limelite/internal/rules"
)

// The parts of a channel that a claim can be about.
const (
	partFilter = "filter"
	partDelta  = "delta"
	partLifted = "lifted"
)

func describe(is *derive.Issuer, serial formats.Serial) string {
	return fmt.Sprintf("serial %s of %s (issuer %s)", serial, is.Name.Short(), is.Issuer)
}

// judged returns the release of the first entry, with the claim's issuer judged.
func (p *proof) judged(ctx context.Context) (*formats.Release, *derive.Judged, error) {
	r, err := p.release(ctx)
	if err != nil {
		return nil, nil, err
	}
	j, err := derive.JudgeSome(ctx, p.blobs, r, p.Claim.Issuer)
	return r, j, err
}

// expiry returns the expiry of the claim's serial in the shard that the claim
// names, if that is one of the issuer's, which may be nil.
func (p *proof) expiry(ctx context.Context, is *derive.Issuer) (expiry int64, found bool, err error) {
	if is == nil || len(p.Claim.Blobs) != 1 {
		return 0, false, nil
	}
	i := slices.IndexFunc(is.Manifest.Shards, func(s formats.ShardRef) bool { return s.Ref == p.Claim.Blobs[0] })
	if i < 0 {
		return 0, false, nil
	}
	err = (&derive.Shards{Blobs: p.blobs}).Read(ctx, is.Issuer, is.Manifest.Shards[i], func(shard *formats.Shard) error {
		for serial, e := range shard.All() {
			if formats.Serial(serial) == p.Claim.Serial {
				expiry, found = e, true
			}
		}
		return nil
	})
	return expiry, found, err
}

// An answerer is the filter or delta that a claim is about.
type answerer struct {
	formats.Filter
	lifted  formats.Ref
	format  filter.Format
	carries func(uint8) bool
	name    string
}

func (p *proof) answerer(r *formats.Release) (a answerer, err error) {
	c := p.Claim
	a.name = fmt.Sprintf("%s %s of channel %s", c.Format, c.Part, c.Channel)
	if a.Filter, a.lifted = r.Filter(c.Channel, c.Format); a.Full.IsZero() {
		return a, errIncomplete
	}
	if a.format, err = rules.Format(c.Format); err == nil {
		a.carries, err = rules.Channel(c.Channel)
	}
	return a, err
}

// revoked asks the claim's part, which is a filter or a layered delta, about its serial.
func (p *proof) revoked(ctx context.Context, a answerer) (bool, error) {
	ref := a.Full
	if p.Claim.Part == partDelta && a.format.Layered() && !a.Delta.IsZero() {
		ref = a.Delta
	} else if p.Claim.Part != partFilter {
		return false, errIncomplete
	}
	f, err := public.Parse(ctx, p.blobs, ref, a.format.Open)
	return err == nil && f.Revoked(p.Claim.Issuer, []byte(p.Claim.Serial)), err
}

func (p *proof) omittedRevocation(ctx context.Context) (Finding, error) {
	r, j, err := p.judged(ctx)
	if err != nil {
		return Finding{}, err
	}
	a, err := p.answerer(r)
	if err != nil {
		return Finding{}, err
	}
	is, serial := j.Find(p.Claim.Issuer), p.Claim.Serial
	i := slices.IndexFunc(is.Revocations(serial), func(r pki.Revocation) bool { return a.carries(r.Reason) })
	if i < 0 {
		return Finding{}, errNoFault
	}
	f := Finding{Release: r.Number, Issuer: is.Issuer, Serial: serial, Input: is.Revocations(serial)[i].Input}
	f.Text = fmt.Sprintf("the %s leaves out %s, which the logged input %s revokes", a.name, describe(is, serial), f.Input)

	if p.Claim.Part == partLifted && !a.lifted.IsZero() {
		lifted, err := public.Parse(ctx, p.blobs, a.lifted, formats.ParseLifted)
		if err != nil || !lifted.Has(is.Issuer, serial) {
			return Finding{}, cmp.Or(err, errNoFault)
		}
		f.Text = fmt.Sprintf("channel %s lifts %s, which the logged input %s revokes", p.Claim.Channel, describe(is, serial), f.Input)
		return f, nil
	}
	if revoked, err := p.revoked(ctx, a); err != nil || revoked {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	if p.Claim.Part == partDelta { // which owes only what is new
		_, old, err := p.base(ctx, r)
		if err != nil || old.Revokes(serial, a.carries) {
			return Finding{}, cmp.Or(err, errNoFault)
		}
	}
	return f, nil
}

// base returns r's base, and the claim's issuer in it, which may be nil.
func (p *proof) base(ctx context.Context, r *formats.Release) (*formats.Release, *derive.Issuer, error) {
	if r.Base.IsZero() {
		return nil, nil, errIncomplete
	}
	base, err := public.Parse(ctx, p.blobs, r.Base, formats.ParseRelease)
	if err == nil {
		err = rules.Check(base)
	}
	if err != nil {
		return nil, nil, err
	}
	j, err := derive.JudgeSome(ctx, p.blobs, base, p.Claim.Issuer)
	if err != nil {
		return nil, nil, err
	}
	return base, j.Find(p.Claim.Issuer), nil
}

func (p *proof) falseRevocation(ctx context.Context) (Finding, error) {
	r, j, err := p.judged(ctx)
	if err != nil {
		return Finding{}, err
	}
	a, err := p.answerer(r)
	if err != nil {
		return Finding{}, err
	}
	// Outside the universe a filter may say anything.
	is, serial := j.Find(p.Claim.Issuer), p.Claim.Serial
	expiry, found, err := p.expiry(ctx, is)
	inUniverse := found && expiry >= r.Time.Unix() || len(is.Revocations(serial)) > 0
	if err != nil || !inUniverse || is.Revokes(serial, a.carries) {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	if revoked, err := p.revoked(ctx, a); err != nil || !revoked {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	text := fmt.Sprintf("the %s holds %s, which no valid input revokes for a reason of that channel", a.name, describe(is, serial))
	return Finding{Release: r.Number, Issuer: is.Issuer, Serial: serial, Text: text}, nil
}

// tablesOf returns a release's tables, in a fixed order.
func tablesOf(r *formats.Release) []formats.Table {
	return []formats.Table{r.Issuers, r.Lists, r.Gaps, r.Roster}
}

// badDelta applies the claim's delta or, if it names a blob, that patch.
func (p *proof) badDelta(ctx context.Context) (Finding, error) {
	r, err := p.release(ctx)
	if err != nil || r.Base.IsZero() {
		return Finding{}, cmp.Or(err, errIncomplete)
	}
	base, err := public.Parse(ctx, p.blobs, r.Base, formats.ParseRelease)
	if err != nil {
		return Finding{}, err
	}
	var from, delta, want formats.Ref
	var apply func(old, delta []byte) ([]byte, error)
	var name string
	if i := slices.IndexFunc(tablesOf(r), func(t formats.Table) bool { return slices.Contains(p.Claim.Blobs, t.Patch) }); i >= 0 {
		from, delta, want = tablesOf(base)[i].Full, tablesOf(r)[i].Patch, tablesOf(r)[i].Full
		name = "patch " + delta.Digest.String()
		apply = func(old, delta []byte) ([]byte, error) {
			return patch.Apply(old, delta, min(want.Size, public.MaxBlob))
		}
	} else {
		a, err := p.answerer(r)
		if err != nil || a.Download().IsZero() || p.Claim.Part != partDelta {
			return Finding{}, cmp.Or(err, errIncomplete)
		}
		old, _ := base.Filter(p.Claim.Channel, p.Claim.Format)
		from, delta, want, name = old.Full, a.Download(), a.Full, a.name
		lists := new(formats.Lists)
		if a.format.Layered() {
			if lists, err = public.Parse(ctx, p.blobs, r.Lists.Full, formats.ParseLists); err != nil {
				return Finding{}, err
			}
			from, want = formats.Ref{}, a.Delta
		}
		apply = func(old, delta []byte) ([]byte, error) { return a.format.Expand(old, delta, lists.Issuers()) }
	}
	var old []byte
	data, err := p.blobs.Blob(ctx, delta, nil)
	if err == nil && !from.IsZero() {
		old, err = p.blobs.Blob(ctx, from, nil)
	}
	if err != nil {
		return Finding{}, err
	}
	if got, err := apply(old, data); err == nil && formats.RefOf(got) == want {
		return Finding{}, errNoFault
	}
	return Finding{Release: r.Number, Text: fmt.Sprintf("the %s does not lead to the blob that the release names", name)}, nil
}

func (p *proof) falseTable(ctx context.Context) (Finding, error) {
	r, j, err := p.judged(ctx)
	if err != nil {
		return Finding{}, err
	}
	t, err := readTables(ctx, p.blobs, r)
	if err != nil {
		return Finding{}, err
	}
	f := Finding{Release: r.Number, Issuer: p.Claim.Issuer, Text: t.fault(j, p.Claim.Issuer)}
	if f.Text == "" {
		return Finding{}, errNoFault
	}
	return f, nil
}

// tables are the two tables that decide answers.
type tables struct {
	issuers formats.Issuers
	lists   *formats.Lists
}

func readTables(ctx context.Context, blobs public.Blobs, r *formats.Release) (t tables, err error) {
	if t.issuers, err = public.Parse(ctx, blobs, r.Issuers.Full, formats.ParseIssuers); err == nil {
		t.lists, err = public.Parse(ctx, blobs, r.Lists.Full, formats.ParseLists)
	}
	return t, err
}

func sameLists(a, b formats.IssuerLists) bool {
	return bytes.Equal((&formats.Lists{Rows: []formats.IssuerLists{a}}).Marshal(), (&formats.Lists{Rows: []formats.IssuerLists{b}}).Marshal())
}

// fault says how the tables differ, for one issuer, from what its signed inputs
// prove. The zero issuer stands for the CT logs.
func (t tables) fault(j *derive.Judged, issuer formats.Issuer) string {
	is, info, lists := j.Find(issuer), t.issuers.Find(issuer), t.lists.Find(issuer)
	switch {
	case issuer == formats.Issuer{} && !slices.Equal(t.lists.Logs, j.Followed):
		return "its lists claim other CT coverage than its readings give"
	case is == nil && info == nil && lists == nil:
		return ""
	case is == nil || info == nil || lists == nil:
		return fmt.Sprintf("its tables and its inputs disagree on whether it has the issuer %s", issuer)
	}
	wantInfo, wantLists := is.Rows()
	wantLists.Covered = lists.Covered
	who := fmt.Sprintf("%s (issuer %s)", is.Name.Short(), issuer)
	switch {
	case !bytes.Equal(formats.Issuers{*info}.Marshal(), formats.Issuers{wantInfo}.Marshal()):
		return "its issuer table gives " + who + " other fresh CRLs, names or anchors than the logged inputs prove"
	case !sameLists(*lists, wantLists):
		return "its lists give " + who + " another declaration, CT coverage or OCSP status than the logged inputs prove"
	}
	return ""
}
