package cosign_test

import (
	"crypto/x509"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/demo/stage"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A plot is a forgery in the making.
type plot struct {
	*search
	forgery *stage.Forgery
	in      *derive.Inputs
	m       *formats.Manifest
	blobs   *blob.Staged
}

// A move changes something that no CA has signed.
type move struct {
	name   string
	rules2 bool // it needs a line of those rules
	play   func(plot)
}

func (p plot) someTime() time.Time {
	return p.Now().Add(-time.Duration(p.IntN(2)*p.IntN(20*24)) * time.Hour)
}

func (p plot) onShard(alter func(*formats.ShardRef)) {
	if len(p.m.Shards) > 0 {
		alter(&p.m.Shards[p.IntN(len(p.m.Shards))])
	}
}

func (p plot) mint(edit func(*x509.Certificate)) formats.Ref {
	_, certificate := p.minted(edit)
	return p.blobs.Put(certificate)
}

func (p plot) inFilters(alter func(*filter.Block)) {
	p.Formats = []filter.Format{cascade.Format{}, clubcard.Format{}}
	i := p.IntN(2)
	p.Formats[i] = stage.Lie{Format: p.Formats[i], Issuer: p.CA.Issuer, Alter: alter}
}

var moves = []move{
	{"an old CRL", false, func(p plot) { p.m.CRLs = []formats.Ref{p.blobs.Put(pick(p.search, p.crls))} }},
	{"the newest CRL", false, func(p plot) { p.m.CRLs = []formats.Ref{p.blobs.Put(p.crls[len(p.crls)-1])} }},
	{"no CRL", false, func(p plot) { p.m.CRLs = nil }},
	{"an alias", false, func(p plot) {
		p.m.Certificates = append(p.m.Certificates, p.mint(func(c *x509.Certificate) { c.Subject.CommonName = "Alias" }))
	}},
	{"no right to sign CRLs", false, func(p plot) {
		p.m.Certificates = []formats.Ref{p.mint(func(c *x509.Certificate) { c.KeyUsage = x509.KeyUsageCertSign })}
	}},
	{"an early end", false, func(p plot) {
		p.m.Certificates = []formats.Ref{p.mint(func(c *x509.Certificate) { c.NotAfter = p.Now() })}
	}},
	{"a fault", false, func(p plot) {
		p.m.Faults = []formats.Gap{{Issuer: p.m.Issuer, Code: "unreachable", Detail: "it says so"}}
	}},
	{"a partition", false, func(p plot) { p.m.Partitions = []formats.Digest{pki.PointDigest(shardURL)} }},
	{"a declaration", false, func(p plot) { p.m.Declared = p.someTime() }},
	{"no declaration", false, func(p plot) { p.m.Declared = time.Time{} }},
	{"CT", false, func(p plot) { p.m.CT = !p.m.CT }},
	{"a shard less", false, func(p plot) { p.m.Shards = p.m.Shards[min(1, len(p.m.Shards)):] }},
	{"a shard's dating", false, func(p plot) {
		p.onShard(func(s *formats.ShardRef) {
			s.Dating = pick(p.search, []formats.Dating{formats.DatedByCT, formats.DatedBySight, formats.DatedByNotBefore})
		})
	}},
	{"a shard's dates", false, func(p plot) {
		p.onShard(func(s *formats.ShardRef) { s.First = p.someTime(); s.Last = s.First })
	}},
	{"a shard's expiry", false, func(p plot) { p.onShard(func(s *formats.ShardRef) { s.Expires = p.someTime() }) }},
	{"a shard's name", false, func(p plot) { p.onShard(func(s *formats.ShardRef) { s.Name = formats.Sum(nil) }) }},
	{"a removal", false, func(p plot) { p.in.Removed = []formats.Issuer{p.CA.Issuer} }},
	{"a filter that hides", false, func(p plot) {
		serial := pick(p.search, p.leaves).Serial
		p.inFilters(func(b *filter.Block) { b.Revoked = stage.Without(b.Revoked, serial) })
	}},
	{"an empty delta", false, func(p plot) { p.inFilters(func(b *filter.Block) { b.Fresh = nil }) }},
	{"another list of lifted holds", false, func(p plot) {
		lifted := formats.Lifted{p.CA.Issuer: {pick(p.search, p.leaves).Serial}}.Marshal()
		p.forgery.Release = func(r *formats.Release, blobs *blob.Staged) error {
			r.Channels[0].Lifted = blobs.Put(lifted)
			return nil
		}
	}},
	{"no list", false, func(p plot) {
		p.forgery.Release = withLists(p.t, func(l *formats.Lists) {
			if row := l.Find(p.CA.Issuer); row != nil {
				row.Covered = formats.NewList(nil)
			}
		}).Release
	}},

	{"coverage by CRL", true, func(p plot) {
		p.m.Coverage, p.m.Shards, p.m.Declared, p.m.CT = formats.CoverageCRL, nil, time.Time{}, false
	}},
	{"coverage by list", true, func(p plot) { p.m.Coverage = formats.CoverageList }},
	{"a lifetime", true, func(p plot) { p.m.Lifetime = time.Duration(p.IntN(3)*p.IntN(200)) * day }},
	{"nothing carried", true, func(p plot) { p.m.Carried = nil }},
	{"a dispute", true, func(p plot) {
		scope := formats.Scope{Name: st.Must(pki.ParseCertificate(p.CA.Self.DER))(p.t).Subject.Digest(), Reasons: formats.AllReasons}
		dispute := revset.Dispute{Date: p.Now(), Verified: true, Scope: scope}
		for _, c := range p.leaves {
			dispute.Serials = append(dispute.Serials, c.Serial)
		}
		slices.Sort(dispute.Serials)
		p.m.Disputes = p.blobs.Put(revset.Disputes{dispute}.Marshal())
	}},
}
