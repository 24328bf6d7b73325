package formats

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"time"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/limelite-pki/limelite/filter"
)

// Inputs is the index of what a release is derived from.
//
//	limelite/inputs/v1
//	manifest ISSUER REF    in order of issuer
//	log ID LOW HIGH        in order of ID
//	removed ISSUER         in order
type Inputs struct {
	Manifests []ManifestRef
	Logs      []filter.Interval // what the shards from CT logs hold
	Removed   []Issuer          // issuers that the operator took out of this release
}

// A ManifestRef names one issuer's manifest.
type ManifestRef struct {
	Issuer Issuer
	Ref    Ref
}

// Root returns the RFC 6962 Merkle root over the manifests. Each record is an
// issuer and its manifest's digest, so a short proof ties one issuer's inputs
// to a release.
func (in *Inputs) Root() Digest { return Digest(merkleRoot(in.Manifests)) }

func merkleRoot(ms []ManifestRef) tlog.Hash {
	switch len(ms) {
	case 0:
		return tlog.Hash(Sum(nil))
	case 1:
		return tlog.RecordHash(slices.Concat(ms[0].Issuer[:], ms[0].Ref.Digest[:]))
	}
	left := 1
	for 2*left < len(ms) {
		left *= 2
	}
	return tlog.NodeHash(merkleRoot(ms[:left]), merkleRoot(ms[left:]))
}

// Marshal encodes the index.
func (in *Inputs) Marshal() []byte {
	out := newLines("inputs")
	for _, m := range in.Manifests {
		out.add("manifest", m.Issuer.String(), m.Ref.String())
	}
	for _, l := range in.Logs {
		out.add("log", Digest(l.Log).String(), numberText(l.Low), numberText(l.High))
	}
	for _, issuer := range in.Removed {
		out.add("removed", issuer.String())
	}
	return out.Bytes()
}

// ParseInputs decodes an index.
func ParseInputs(data []byte) (*Inputs, error) {
	in := new(Inputs)
	err := parseLines(data, "inputs", func(keyword string, f *fields) {
		switch keyword {
		case "manifest":
			in.Manifests = append(in.Manifests, ManifestRef{Issuer(f.digest()), f.ref()})
		case "log":
			in.Logs = append(in.Logs, filter.Interval{Log: f.digest(), Low: f.number(), High: f.number()})
		case "removed":
			in.Removed = append(in.Removed, Issuer(f.digest()))
		}
	}, in.Marshal)
	if err != nil {
		return nil, err
	}
	if !ascending(in.Manifests, func(a, b ManifestRef) int { return a.Issuer.Compare(b.Issuer) }) ||
		!ascending(in.Logs, compareLogs) || !ascending(in.Removed, Issuer.Compare) {
		return nil, errors.New("malformed inputs: lines are out of order")
	}
	return in, nil
}

func compareLogs(a, b filter.Interval) int { return bytes.Compare(a.Log[:], b.Log[:]) }

// A Manifest names all the inputs of one issuer.
//
//	limelite/manifest/v1
//	issuer ISSUER
//	declared TIME                                      if there is a declaration
//	ct                                                 if CT coverage applies
//	anchor ISSUER                                      any number of each from here on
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
	CT       bool      // the shards hold every certificate in Inputs.Logs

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
		out.add("ct")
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
			m.CT = true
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
