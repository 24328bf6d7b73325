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
//
// A manifest with any of these lines is in version 2, which needs rules 2:
//
//	coverage crl|list
//	lifetime SECONDS
//	own-crls-only
//	spelling BASE64                                    any number of each of these three
//	parent REF
//	carried REF
//	disputes REF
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

	Coverage    Coverage
	Lifetime    time.Duration // that no certificate of the issuer exceeds; zero for any
	OwnCRLsOnly bool          // no other key of its name speaks for it

	Spellings [][]byte // more DER spellings of its names, which OCSP responses hash
	Parents   []Ref    // certificates of the keys that have certified it
	Carried   []Ref    // what the rules carry over from the base
	Disputes  Ref      // serials on newer inputs that cannot be used
}

// A Coverage is how a release speaks of an issuer's certificates. The empty one
// works as CoverageList does, and is not settled yet.
type Coverage string

// The kinds of coverage.
const (
	CoverageList Coverage = "list" // filters, over the certificates that lists, a declaration or CT give
	CoverageCRL  Coverage = "crl"  // the revoked set itself, for every certificate in a CRL's scope
)

// maxLifetime keeps sums of times and lifetimes in range.
const maxLifetime = 200 * 365 * 86400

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
	add(KindCertificate, m.Parents...)
	add(KindCRL, m.CRLs...)
	add(KindOCSP, m.Packs...)
	for _, s := range m.Shards {
		add(KindShard, s.Ref)
	}
	add(KindCarried, m.Carried...)
	if !m.Disputes.IsZero() {
		add(KindDisputes, m.Disputes)
	}
	return leaves
}

// Marshal encodes the manifest.
func (m *Manifest) Marshal() []byte {
	later := m.laterLines()
	out := newLinesOf("manifest", len(later) > 0)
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
	out.addRefs("certificate", m.Certificates)
	out.addRefs("signer", m.Signers)
	out.addRefs("crl", m.CRLs)
	out.addRefs("ocsp", m.Packs)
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
	return append(out.Bytes(), later...)
}

// laterLines returns the lines that version 1 does not have.
func (m *Manifest) laterLines() []byte {
	out := new(lines)
	if m.Coverage != "" {
		out.add("coverage", string(m.Coverage))
	}
	if seconds := m.Lifetime / time.Second; seconds > 0 {
		out.add("lifetime", numberText(min(uint64(seconds), maxLifetime)))
	}
	if m.OwnCRLsOnly {
		out.add("own-crls-only")
	}
	for _, name := range m.Spellings {
		out.add("spelling", base64Text(name))
	}
	out.addRefs("parent", m.Parents)
	out.addRefs("carried", m.Carried)
	if !m.Disputes.IsZero() {
		out.add("disputes", m.Disputes.String())
	}
	return out.Bytes()
}

func (l *lines) addRefs(keyword string, refs []Ref) {
	for _, r := range refs {
		l.add(keyword, r.String())
	}
}

// ParseManifest decodes a manifest.
func ParseManifest(data []byte) (*Manifest, error) {
	m := &Manifest{Replaced: map[Digest]time.Time{}}
	refs := map[string]*[]Ref{
		"certificate": &m.Certificates, "signer": &m.Signers, "crl": &m.CRLs, "ocsp": &m.Packs, "parent": &m.Parents, "carried": &m.Carried,
	}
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
		case "certificate", "signer", "crl", "ocsp", "parent", "carried":
			*refs[keyword] = append(*refs[keyword], f.ref())
		case "replaced":
			d := f.digest()
			m.Replaced[d] = f.time()
		case "shard":
			m.Shards = append(m.Shards, f.shardRef())
		case "fault":
			m.Faults = append(m.Faults, Gap{m.Issuer, GapCode(f.name()), f.text()})
		case "coverage":
			m.Coverage = Coverage(f.name())
		case "lifetime":
			m.Lifetime = time.Duration(min(f.number(), maxLifetime)) * time.Second
		case "own-crls-only":
			m.OwnCRLsOnly = true
		case "spelling":
			m.Spellings = append(m.Spellings, f.bytes())
		case "disputes":
			m.Disputes = f.ref()
		}
	}, m.Marshal)
	switch {
	case err != nil:
		return nil, err
	case m.Coverage != "" && m.Coverage != CoverageList && m.Coverage != CoverageCRL:
		return nil, errors.New("malformed manifest: the coverage is not crl or list")
	case m.Coverage == CoverageCRL && (len(m.Shards) > 0 || m.CT || !m.Declared.IsZero()):
		return nil, errors.New("malformed manifest: coverage by CRL has no shards, declaration or CT")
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
