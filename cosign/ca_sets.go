package cosign

import (
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// checkSets holds what the release carries to its base, and its sets to its inputs.
func (c *caCheck) checkSets(ctx context.Context) error {
	if c.rules.Classic {
		return nil
	}
	if err := c.checkCarried(ctx); err != nil {
		return err
	}
	for _, channel := range c.Release.Channels {
		table, err := view.LoadSets(ctx, c.Blobs, c.Release, channel.Name)
		if err != nil {
			return err
		}
		for _, is := range c.mine(c.logged) {
			want, err := c.logged.SetsRow(is.Issuer, channel.Name)
			if err != nil {
				return err
			}
			if got := table.Find(is.Issuer); !got.Equal(want) {
				if r := is.Omitted(got, channel.Name); r != nil {
					return c.refuse("serial %s of issuer %.16s has a logged revocation, which the sets of channel %s leave out", r.Serial, is.Issuer, channel.Name)
				}
				return c.refuse("the sets of channel %s are not those that the inputs of the issuer %s give", channel.Name, is.Issuer)
			}
			if err := c.checkLinks(ctx, is, channel.Name, table); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *caCheck) checkCarried(ctx context.Context) error {
	base := c.base
	if c.Base == nil {
		base = nil
	}
	carrier, err := derive.NewCarrier(ctx, c.Blobs, c.rules, base)
	if err != nil {
		return err
	}
	for _, issuer := range c.Issuers {
		switch m, err := carrier.Compare(ctx, c.logged, issuer); {
		case err != nil:
			return err
		case m != nil:
			return c.refuse("%s", m)
		}
	}
	return nil
}

// checkLinks looks in other issuers' rows for the certificates that this one gave them.
func (c *caCheck) checkLinks(ctx context.Context, is *derive.Issuer, channel string, table revset.Table) error {
	links, err := c.logged.FalseLinks(ctx, c.Blobs, is, channel, table, c.Base)
	for _, l := range links {
		fault := "is revoked, but does not read so in"
		if l.Dropped {
			fault = "has not expired, but has left"
		} else if l.Revoked {
			fault = "is not revoked, but reads revoked in"
		}
		c.blame(is.Issuer, l.Serial, fault+" the row of the CA that it is for", false)
	}
	return err
}

// others returns the logged revocations that may be of s, though no filter has
// them under its serial.
func (c *issuerCheck) others(s subject) []pki.Revocation {
	if c.rules.Classic {
		return nil
	}
	found := c.now.Listings(s.name, s.serial)
	if other := revset.OtherSign(s.serial); other != "" {
		found = append(found, c.now.Listings(s.name, other)...)
	}
	return slices.DeleteFunc(found, func(r pki.Revocation) bool {
		return s.certificate != nil && !pki.Applies(r.Tie, c.now.Own, s.certificate)
	})
}

// certain returns one of s.others that surely makes s read revoked, or nil.
func (c *issuerCheck) certain(s subject) *pki.Revocation {
	for _, r := range s.others {
		t := r.Tie
		forAll := (t.Scope == nil || derive.Whole(*t.Scope)) && len(t.Unless) == 0 && (!t.Peer || len(c.now.Own) == 0)
		if !t.Disputed && revset.Trim(r.Serial) == revset.Trim(s.serial) && (forAll || s.certificate != nil) {
			return &r
		}
	}
	return nil
}

// likely is like certain. Where the records lack the certificate, it takes a signed
// list of one partition at its word, unless a newer list, or the key's own, may go before it.
func (c *issuerCheck) likely(s subject) *pki.Revocation {
	if r := c.certain(s); r != nil || s.certificate != nil {
		return r
	}
	for _, r := range s.others {
		t := r.Tie
		overruled := t.Peer && slices.ContainsFunc(c.now.Own, func(own formats.Scope) bool { return mayShare(own, *t.Scope) })
		if !t.Disputed && !overruled && len(t.Unless) == 0 && revset.Trim(r.Serial) == revset.Trim(s.serial) {
			return &r
		}
	}
	return nil
}

// mayShare reports whether two scopes are not of different partitions.
func mayShare(a, b formats.Scope) bool {
	inB := func(point formats.Digest) bool { return slices.Contains(b.Points, point) }
	return a.Name == b.Name && (len(a.Points) == 0 || len(b.Points) == 0 || slices.ContainsFunc(a.Points, inB))
}

// traceContradicted requires each carried revocation that the records deny to go
// back to an input, or to a release that this CA has signed. The base is no proof:
// it may have been sealed without the CA.
func (c *issuerCheck) traceContradicted(ctx context.Context) error {
	judged := map[formats.Ref]*derive.Issuer{}
	has := func(ref formats.Ref, r pki.Revocation, trusted bool) (bool, error) {
		is, ok := judged[ref]
		if !ok {
			var err error
			if is, err = c.issuerIn(ctx, ref); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return false, err
			}
			judged[ref] = is
		}
		return is != nil && slices.ContainsFunc(is.Listings(r.Name, r.Serial), func(o pki.Revocation) bool {
			return o.Input == r.Input && (trusted || !o.Carried() && o.Tie.Key() == r.Tie.Key())
		}), nil
	}
	for _, r := range c.contradicted {
		traced, err := has(r.Release, r, false)
		if err == nil && !traced && c.signed != nil {
			traced, err = has(c.signed.Ref(), r, true)
		}
		if err != nil {
			return err
		}
		if !traced {
			c.blame(c.now.Issuer, r.Serial, "is valid in the CA's records, and is carried as revoked from an input that the log does not show", false)
		}
	}
	return nil
}

// issuerIn returns the issuer as another release has it, under this one's rules, or nil.
func (c *issuerCheck) issuerIn(ctx context.Context, ref formats.Ref) (*derive.Issuer, error) {
	r, err := blob.Parse(ctx, c.Blobs, ref, formats.ParseRelease)
	if err != nil {
		return nil, err
	}
	j, err := derive.JudgeSome(ctx, c.Blobs, r, c.now.Issuer)
	if err == nil {
		j, err = j.Under(ctx, c.Blobs, c.rules)
	}
	if err != nil {
		return nil, err
	}
	return j.Find(c.now.Issuer), nil
}
