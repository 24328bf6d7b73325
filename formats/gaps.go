package formats

// A GapCode is the stable name of a cause for a gap: lower-case words joined
// by hyphens. Readers accept codes that they do not know.
type GapCode string

// A Gap says why a release lacks complete and fresh revocation data for an
// issuer, or for some of its certificates.
type Gap struct {
	Issuer Issuer  `json:"issuer"`
	Code   GapCode `json:"code"`
	Detail string  `json:"detail"` // one line of printable UTF-8
}

// Gaps is a release's gaps, in order of issuer.
//
//	limelite/gaps/v1
//	gap ISSUER CODE TEXT
type Gaps []Gap

// Marshal encodes the gaps.
func (gs Gaps) Marshal() []byte {
	out := newLines("gaps")
	for _, g := range gs {
		out.add("gap", g.Issuer.String(), string(g.Code), g.Detail)
	}
	return out.Bytes()
}

// ParseGaps decodes gaps. Their text is as the publisher wrote it: escape it
// before showing it.
func ParseGaps(data []byte) (Gaps, error) {
	var gs Gaps
	err := parseLines(data, "gaps", func(_ string, f *fields) {
		gs = append(gs, Gap{Issuer(f.digest()), GapCode(f.name()), f.text()})
	}, func() []byte { return gs.Marshal() })
	return gs, err
}
