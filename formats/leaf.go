package formats

// A Kind says what a logged blob is. Readers pass over kinds they do not know.
type Kind string

// The kinds of blob.
const (
	KindCertificate Kind = "certificate" // of an issuer or a signer, in DER
	KindCRL         Kind = "crl"         // in DER
	KindOCSP        Kind = "ocsp"        // a Pack
	KindShard       Kind = "shard"
	KindReading     Kind = "reading"
	KindSource      Kind = "source"   // a CCADB report or a CT log list, as it came
	KindCarried     Kind = "carried"  // what a release has of an issuer from its base
	KindDisputes    Kind = "disputes" // serials on inputs that cannot be used
	KindManifest    Kind = "manifest"
	KindInputs      Kind = "inputs"
	KindParameters  Kind = "parameters" // of the cascades
	KindTable       Kind = "table"      // the issuer table, lists, gaps, roster or sets
	KindFilter      Kind = "filter"
	KindDelta       Kind = "delta" // of a filter or a table, or a Lifted
	KindRelease     Kind = "release"
	KindSeal        Kind = "seal"
)

// A Leaf is one entry of the log.
//
//	limelite/leaf/v1
//	KIND REF
type Leaf struct {
	Kind Kind
	Ref  Ref
}

// Marshal encodes the leaf.
func (l Leaf) Marshal() []byte {
	out := newLines("leaf")
	out.add(string(l.Kind), l.Ref.String())
	return out.Bytes()
}

// ParseLeaf decodes a leaf.
func ParseLeaf(data []byte) (Leaf, error) {
	var l Leaf
	err := parseLines(data, "leaf", func(keyword string, f *fields) {
		f.rest = keyword + " " + f.rest
		l = Leaf{Kind(f.name()), f.ref()}
	}, func() []byte { return l.Marshal() }) //nolint:gocritic // l.Marshal would bind l before it is parsed
	return l, err
}
