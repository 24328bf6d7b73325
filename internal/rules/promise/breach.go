package promise

import (
	"context"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A Case is one issuer of a release, to which inputs are put.
type Case struct {
	*derive.Issuer
	Channels []string

	judged *derive.Judged
	blobs  blob.Getter
}

// NewCase judges an issuer of r, with any others that could void its signers.
// It returns nil if r does not have the issuer.
func NewCase(ctx context.Context, blobs blob.Getter, r *formats.Release, issuer formats.Issuer) (*Case, error) {
	j, err := derive.JudgeSome(ctx, blobs, r, issuer)
	if err != nil || j.Find(issuer) == nil {
		return nil, err
	}
	c := &Case{Issuer: j.Find(issuer), judged: j, blobs: blobs}
	for _, channel := range r.Channels {
		c.Channels = append(c.Channels, channel.Name)
	}
	return c, nil
}

// With returns the issuer's verdict, had the release held the inputs too.
func (c *Case) With(inputs ...*Input) *pki.Verdict {
	var dossiers []pki.Dossier
	for _, is := range c.judged.Issuers {
		dossiers = append(dossiers, is.Dossier)
	}
	i := slices.Index(c.judged.Issuers, c.Issuer)
	for _, in := range inputs {
		dossiers[i] = in.addTo(dossiers[i])
	}
	return &pki.Judge(c.judged.Rules, c.judged.Time, dossiers)[i]
}

// An Omission is a revocation that a channel carries the reason of, and lacks.
type Omission struct {
	pki.Revocation
	Channel string
}

// Omitted returns what the input would add to the release, had that held the others.
// A hold that they lift adds nothing, and nor does a signer that they void.
func (c *Case) Omitted(in *Input, others ...*Input) []Omission {
	// Most inputs add nothing even alone, which is far quicker to see.
	if !in.Of(c.Dossier.Certificates) || c.lacking(&c.Verdict, in.Alone(c.Rules, c.judged.Time, c.Dossier), in) == nil {
		return nil
	}
	without := &c.Verdict
	if len(others) > 0 {
		without = c.With(others...)
	}
	return c.lacking(without, c.With(append(slices.Clip(others), in)...), in)
}

// lacking returns the revocations that with has from the input, and without lacks.
func (c *Case) lacking(without, with *pki.Verdict, in *Input) (omitted []Omission) {
	for _, channel := range c.Channels {
		carries, err := rules.Channel(channel)
		if err != nil {
			continue // a later version's, of which this one can say nothing
		}
		carried := func(r pki.Revocation) bool { return carries(r.Reason) }
		for _, r := range with.Revoked {
			if r.Input == in.Ref.Digest && carried(r) && !slices.ContainsFunc(without.Listings(r.Name, r.Serial), carried) {
				omitted = append(omitted, Omission{r, channel})
			}
		}
	}
	return omitted
}

// A Breach is an omission for which a release answers good.
type Breach struct {
	Omission
	Shard formats.Ref // has the certificate, unexpired; zero under coverage by CRL
}

// Breach returns the first omission that reads good, or nil. Unless the issuer is
// covered by CRL, only a certificate in one of the given shards is known to.
func (c *Case) Breach(ctx context.Context, in *Input, shards []formats.ShardRef) (*Breach, error) {
	disputed := map[formats.Serial]bool{}
	for _, d := range c.Disputes {
		for _, serial := range d.Serials {
			disputed[revset.Trim(serial)] = true
		}
	}
	omitted := slices.DeleteFunc(c.Omitted(in), func(o Omission) bool {
		inScope := c.SpeaksFor(o.Name, in.CRL) || slices.Contains(c.Vouched, pki.Vouch{Name: o.Name, Serial: o.Serial})
		return !inScope || disputed[revset.Trim(o.Serial)]
	})
	if len(omitted) == 0 {
		return nil, nil
	}
	if c.ByCRL() {
		return &Breach{Omission: omitted[0]}, nil
	}
	serials := make([]formats.Serial, len(omitted))
	for i, o := range omitted {
		serials[i] = o.Serial
	}
	slices.Sort(serials)
	serials = slices.Compact(serials)
	reader := &derive.Shards{Blobs: c.blobs}
	for _, shard := range shards {
		one := &formats.Manifest{Issuer: c.Manifest.Issuer, Shards: []formats.ShardRef{shard}}
		unexpired, err := reader.Unexpired(ctx, one, c.judged.Time, serials)
		if err != nil {
			return nil, err
		}
		for _, o := range omitted {
			if unexpired[o.Serial] && (shard.Name == formats.Digest{} || shard.Name == o.Name) {
				return &Breach{o, shard.Ref}, nil
			}
		}
	}
	return nil, nil
}
