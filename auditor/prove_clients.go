package auditor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// errNoClient is the error for a client that could not have taken the release.
var errNoClient = errors.New("no client holds the filters that the claim names")

// A client holds a release's full filter or, if the claim's part is the delta,
// its base's and a layered delta. One with more layers goes on from the delta just
// when this one does, and then gives the answers that were checked for the base.
type client struct {
	*view.Stack
	claim   formats.Claim
	carries func(uint8) bool

	base      *formats.Release // nil for a new client
	baseLists *formats.Lists
}

func openClient(ctx context.Context, blobs blob.Getter, r *formats.Release, claim formats.Claim) (*client, error) {
	set, err := rules.For(r)
	if err != nil {
		return nil, err
	}
	a, err := newAnswerer(r, claim)
	if err != nil {
		return nil, err
	}
	c := &client{claim: claim, carries: a.carries}
	start := r
	if claim.Part != partFilter {
		if claim.Part != partDelta || !a.format.Layered() || a.Delta.IsZero() || r.Base.IsZero() {
			return nil, errNoClient
		}
		if c.base, err = blob.Parse(ctx, blobs, r.Base, formats.ParseRelease); err != nil {
			return nil, refused(err)
		}
		start = c.base
	}
	first, _ := start.Filter(claim.Channel, claim.Format)
	if first.Full.IsZero() || !rules.Continues(start, r) {
		return nil, errNoClient
	}
	lists, err := blob.Parse(ctx, blobs, start.Lists.Full, formats.ParseLists)
	if err != nil {
		return nil, refused(err)
	}
	data, err := blobs.Blob(ctx, first.Full, nil)
	if err != nil {
		return nil, err
	}
	if c.Stack, err = view.NewStack(set, a.format, lists, view.Layer{Number: start.Number, Data: data}); err != nil {
		return nil, errNoClient
	}
	if c.base == nil {
		return c, nil
	}
	c.baseLists = lists
	return c, c.update(ctx, blobs, r, a)
}

// update takes the client from the base to r.
func (c *client) update(ctx context.Context, blobs blob.Getter, r *formats.Release, a answerer) error {
	lists, err := blob.Parse(ctx, blobs, r.Lists.Full, formats.ParseLists)
	if err != nil {
		return refused(err)
	}
	layer := view.Layer{Number: r.Number}
	if !a.lifted.IsZero() {
		if layer.Lifted, err = blob.Parse(ctx, blobs, a.lifted, formats.ParseLifted); err != nil {
			return refused(err)
		}
	}
	if layer.Data, err = blobs.Blob(ctx, a.Download(), nil); err != nil {
		return err
	}
	if c.Stack, err = c.Apply(a.format, a.Filter, lists, layer); err != nil {
		return errNoClient
	}
	return nil
}

// refused turns the error for a blob that no client can parse into errNoClient.
func refused(err error) error {
	if blob.IsMalformed(err) {
		return errNoClient
	}
	return err
}

func (c *client) about(issuer formats.Issuer, serial formats.Serial) formats.Claim {
	claim := c.claim
	claim.Issuer, claim.Serial = issuer, serial
	return claim
}

func (c *client) String() string {
	if c.base == nil {
		return fmt.Sprintf("a new client of the %s of channel %s", c.claim.Format, c.claim.Channel)
	}
	return fmt.Sprintf("a client of the %s of channel %s that comes from release %d by the delta", c.claim.Format, c.claim.Channel, c.base.Number)
}

// key stands in for a revoked certificate, whose notBefore and SCTs the log does
// not have. It has those that favour the publisher: the earliest notBefore, which
// any declaration covers, and an SCT that the base covers, if there can be one.
func (c *client) key(issuer formats.Issuer, r pki.Revocation) view.Key {
	k := view.Key{Issuer: issuer, Serial: r.Serial, Fingerprint: formats.NewFingerprint(issuer, r.Name, []byte(r.Serial))}
	if c.base == nil {
		return k
	}
	if row := c.baseLists.Find(issuer); row != nil && row.CT {
		for _, l := range c.baseLists.Logs {
			if l.Low <= l.High && l.High > row.CTAfter {
				k.SCTs = []pki.SCT{{Log: l.Log, Millis: l.High}}
				break
			}
		}
	}
	return k
}

// misses reports whether the client's filters do not give a revocation of their channel.
func (c *client) misses(issuer formats.Issuer, r pki.Revocation) bool {
	if !c.carries(r.Reason) || c.Lists.Find(issuer) == nil {
		return false
	}
	k := c.key(issuer, r)
	revoked, asked := c.Revoked(k)
	// A full filter must hold it even before it is covered. What the base's filter
	// says is no fault of this release.
	return !revoked && (c.base == nil || len(asked) == 1 && c.Covers(k))
}

// keeps reports whether the client's filters still give a revocation of the base
// that has ended. That is a fault only if the serial is in the universe.
func (c *client) keeps(is *derive.Issuer, old pki.Revocation) bool {
	return c.carries(old.Reason) && !is.Revokes(old.Serial, c.carries) && c.Lists.Find(is.Issuer) != nil && c.Probe(c.key(is.Issuer, old), len(c.Layers))
}

func (p *proof) wrongAnswer(ctx context.Context) (Finding, error) {
	r, j, err := p.judged(ctx)
	if err != nil {
		return Finding{}, err
	}
	is, serial := j.Find(p.Claim.Issuer), p.Claim.Serial
	if is == nil || is.ByCRL() {
		return Finding{}, errNoFault
	}
	if p.Claim.Channel == "" {
		return p.uncovered(ctx, r, is)
	}
	c, err := openClient(ctx, p.blobs, r, p.Claim)
	if err != nil {
		return Finding{}, err
	}
	f := Finding{Release: r.Number, Issuer: is.Issuer, Serial: serial}
	for _, revocation := range is.Revocations(serial) {
		if c.misses(is.Issuer, revocation) {
			f.Input = revocation.Input
			f.Detail = fmt.Sprintf("%s does not answer revoked for %s, which the logged input %s revokes", c, describe(is, serial), f.Input)
			return f, nil
		}
	}
	if c.base == nil {
		return Finding{}, errNoFault
	}
	_, old, err := p.base(ctx, r)
	if err != nil || !slices.ContainsFunc(old.Filtered().Revocations(serial), func(r pki.Revocation) bool { return c.keeps(is, r) }) {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	if known, err := p.inUniverse(ctx, r, is); err != nil || !known {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	f.Detail = fmt.Sprintf("%s keeps the revocation of %s, which has ended in that channel", c, describe(is, serial))
	return f, nil
}

// uncovered proves that the lists leave off a revocation that they must cover.
func (p *proof) uncovered(ctx context.Context, r *formats.Release, is *derive.Issuer) (Finding, error) {
	lists, err := blob.Parse(ctx, p.blobs, r.Lists.Full, formats.ParseLists)
	if err != nil {
		return Finding{}, err
	}
	off, err := is.Unlisted(ctx, &derive.Shards{Blobs: p.blobs}, r.Time, lists, is.Revocations(p.Claim.Serial))
	if err != nil || len(off) == 0 {
		return Finding{}, cmp.Or(err, errNoFault)
	}
	text := fmt.Sprintf("the list of covered certificates leaves out %s, which the logged input %s revokes", describe(is, off[0].Serial), off[0].Input)
	return Finding{Release: r.Number, Issuer: is.Issuer, Serial: off[0].Serial, Input: off[0].Input, Detail: text}, nil
}
