package formats

import (
	"errors"
	"maps"
	"slices"
	"time"
)

// A Manifest names all the inputs of one issuer.
//
//	limelite/manifest/v1
//	issuer ISSUER
//	declared TIME                                      if there is a declaration
//	ct MILLIS                                          if CT coverage applies
//	partition DIGEST                                   any number of each from here on
//	anchor ISSUER
//	certificate REF
//	signer REF
//	crl REF
//	ocsp REF
//	replaced DIGEST TIME                               in order of digest
//	shard REF COUNT DATING SEEN FIRST LAST EXPIRES [NAME]
//	fault CODE TEXT
type Manifest struct {
	Issuer   Issuer
	Declared time.Time // the shards hold every certificate issued up to this time

	// With CT, the shards hold every certificate that the release's readings
	// cover under a timestamp later than CTAfter.
	CT      bool
	CTAfter uint64

	// Partitions are the distribution points that the CA has disclosed as the
	// complete set of its CRL shards.
	Partitions []Digest

	Anchors      []Issuer
	Certificates []Ref // the issuer's own
	Signers      []Ref // of other CRL and OCSP signers, and their chains
	CRLs         []Ref
	Packs        []Ref

	// Replaced gives, for each CRL or OCSP response that is kept as history,
	// the time of the first release with a newer one.
	Replaced map[Digest]time.Time

	Shards []ShardRef

	// Faults are the publisher's word on inputs that it was offered and
	// refused. They explain a gap, and decide no answer.
	Faults []Gap
}

// Dating says what the times of a shard's certificates are.
type Dating string

// The ways to date a certificate.
const (
	DatedByNotBefore Dating = "not-before"
	DatedBySight     Dating = "first-seen" // from a list that gives no notBefore
	DatedByCT        Dating = "ct"         // every timestamp under which a followed log holds it
)

// A ShardRef names a shard and describes its certificates.
type ShardRef struct {
	Ref         Ref
	Count       uint64 // of its entries
	Dating      Dating
	Seen        time.Time // of the release that brought it
	First, Last time.Time // the span of its certificates' times, both included
	Expires     time.Time // the latest expiry
	Name        Digest    // their issuer name, or zero if the source did not say
}

// Blobs returns a leaf for each input of the manifest.
func (m *Manifest) Blobs() []Leaf {
	var leaves []Leaf
	add := func(kind Kind, refs ...Ref) {
		for _, ref := range refs {
			leaves = append(leaves, Leaf{kind, ref})
		}
	}
	add(KindCertificate, m.Certificates...)
	add(KindCertificate, m.Signers...)
	add(KindCRL, m.CRLs...)
	add(KindOCSP, m.Packs...)
	for _, s := range m.Shards {
		add(KindShard, s.Ref)
	}
	return leaves
}

// Marshal encodes the manifest.
func (m *Manifest) Marshal() []byte {
	out := newLines("manifest")
	out.add("issuer", m.Issuer.String())
	if !m.Declared.IsZero() {
		out.add("declared", timeText(m.Declared))
	}
	if m.CT {
		out.add("ct", numberText(m.CTAfter))
	}
	for _, point := range m.Partitions {
		out.add("partition", point.String())
	}
	for _, a := range m.Anchors {
		out.add("anchor", a.String())
	}
	refs := func(keyword string, refs []Ref) {
		for _, r := range refs {
			out.add(keyword, r.String())
		}
	}
	refs("certificate", m.Certificates)
	refs("signer", m.Signers)
	refs("crl", m.CRLs)
	refs("ocsp", m.Packs)
	for _, d := range slices.SortedFunc(maps.Keys(m.Replaced), Digest.Compare) {
		out.add("replaced", d.String(), timeText(m.Replaced[d]))
	}
	for _, s := range m.Shards {
		name := ""
		if s.Name != (Digest{}) {
			name = s.Name.String()
		}
		out.add("shard", s.Ref.String(), numberText(s.Count), string(s.Dating),
			timeText(s.Seen), timeText(s.First), timeText(s.Last), timeText(s.Expires), name)
	}
	for _, g := range m.Faults {
		out.add("fault", string(g.Code), g.Detail)
	}
	return out.Bytes()
}

// ParseManifest decodes a manifest.
func ParseManifest(data []byte) (*Manifest, error) {
	m := &Manifest{Replaced: map[Digest]time.Time{}}
	refs := map[string]*[]Ref{"certificate": &m.Certificates, "signer": &m.Signers, "crl": &m.CRLs, "ocsp": &m.Packs}
	err := parseLines(data, "manifest", func(keyword string, f *fields) {
		switch keyword {
		case "issuer":
			m.Issuer = Issuer(f.digest())
		case "declared":
			m.Declared = f.time()
		case "ct":
			m.CT, m.CTAfter = true, f.number()
		case "partition":
			m.Partitions = append(m.Partitions, f.digest())
		case "anchor":
			m.Anchors = append(m.Anchors, Issuer(f.digest()))
		case "certificate", "signer", "crl", "ocsp":
			*refs[keyword] = append(*refs[keyword], f.ref())
		case "replaced":
			d := f.digest()
			m.Replaced[d] = f.time()
		case "shard":
			m.Shards = append(m.Shards, f.shardRef())
		case "fault":
			m.Faults = append(m.Faults, Gap{m.Issuer, GapCode(f.name()), f.text()})
		}
	}, m.Marshal)
	if err != nil {
		return nil, err
	}
	return m, nil
}

func (f *fields) shardRef() ShardRef {
	s := ShardRef{Ref: f.ref(), Count: f.number(), Dating: Dating(f.name())}
	s.Seen, s.First, s.Last, s.Expires = f.time(), f.time(), f.time(), f.time()
	if f.more() {
		s.Name = f.digest()
	}
	if s.Dating != DatedByNotBefore && s.Dating != DatedBySight && s.Dating != DatedByCT {
		f.check(errors.New("unknown dating"))
	}
	return s
}
