package web

import (
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules"
)

// An issuerTable is one page of a list of issuers.
type issuerTable struct {
	Pager pager
	Rows  []issuerRow
}

type issuerRow struct {
	*issuer
	Link     string
	Holdings *holdings // nil if the manifest cannot be read
}

func (s *site) issuerTable(v *visit, name string, r *formats.Release, c *catalog, issuers []*issuer) (t issuerTable, err error) {
	if t.Pager, err = v.paginate(name, len(issuers)); err != nil {
		return t, err
	}
	for _, is := range pageOf(t.Pager, issuers) {
		row := issuerRow{issuer: is, Link: v.root + "issuers/" + is.hex}
		if r.Number != v.current().Number {
			row.Link += fmt.Sprint("?release=", r.Number)
		}
		row.Holdings, _ = s.holdings(v, c, is) // the issuer's page says why not
		t.Rows = append(t.Rows, row)
	}
	return t, nil
}

// chosen returns the release that the query names, or else the current one.
func (s *site) chosen(v *visit) (*formats.Release, *catalog, error) {
	r := v.current()
	if number := v.URL.Query().Get("release"); number != "" || r == nil {
		e, err := s.find(v, number)
		if err != nil {
			return nil, nil, err
		}
		r = e.Release
	}
	c, err := s.catalog(v, r)
	if errors.Is(err, fs.ErrNotExist) && r.Number < v.current().Number {
		err = &problem{http.StatusGone, "No longer on this server", s.explain(err)}
	}
	return r, c, err
}

type issuerList struct {
	Release  *formats.Release // nil in an empty log
	Pinned   bool             // to that release, by the query
	Query    string
	OnlyGaps bool
	Table    issuerTable
}

func (s *site) issuerList(v *visit) (page, error) {
	query := v.URL.Query()
	p := &issuerList{Query: text.Printable(fmt.Sprintf("%.200s", query.Get("q"))), OnlyGaps: query.Has("gaps"), Pinned: query.Get("release") != ""}
	if v.last != nil || v.logErr != nil {
		r, c, err := s.chosen(v)
		if err != nil {
			return page{}, err
		}
		issuers := c.issuers
		if p.Release = r; p.OnlyGaps {
			issuers = c.gapped
		}
		if p.Table, err = s.issuerTable(v, "page", r, c, search(issuers, p.Query)); err != nil {
			return page{}, err
		}
	}
	return page{Template: "issuers", Title: "Issuers", Section: "issuers", Body: p}, nil
}

type issuerPage struct {
	*issuer
	Release  *formats.Release
	Current  bool
	Verdict  note
	Shown    []formats.Gap // the first few
	GapsFile blobRow
	CAs      []string // the cosigners that speak for it

	Holdings   *holdings
	NoHoldings string    // why the manifest cannot be read
	Complete   time.Time // certificates from before this are covered by declaration
	CRLs       []crlRow
	CRLAt      pager
	Files      []blobRow
	FileAt     pager
}

type crlRow struct {
	Blob   blobRow
	Facts  *crlFacts // nil if it was not read
	Status note
}

func (s *site) issuerPage(v *visit) (page, error) {
	key, err := formats.ParseDigest(strings.ReplaceAll(v.PathValue("issuer"), ":", ""))
	if err != nil {
		return page{}, notFound("No such issuer", "An issuer is named by the SHA-256 of its key, in 64 hex digits.")
	}
	r, c, err := s.chosen(v)
	if err != nil {
		return page{}, err
	}
	is := c.byKey[formats.Issuer(key)]
	if is == nil {
		return page{}, notFound("No such issuer", fmt.Sprintf("Release %d has no issuer with the key hash %s.", r.Number, key))
	}
	p := &issuerPage{
		issuer: is, Release: r, Current: v.bundle != nil && r.Number == v.bundle.Release.Number, Verdict: is.verdict(v.policy),
		Shown: first(20, is.Gaps), GapsFile: s.blob(v, "Gaps", r.Gaps.Full, ".txt"), CAs: speakersFor(v.policy, is.Key),
	}
	if p.Current && v.now.Sub(r.Time) > v.policy.MaxAge {
		p.Verdict = note{bad, "The release is stale", "Whatever its inputs say, no certificate reads good until there is a new one."}
	}
	if p.Holdings, err = s.holdings(v, c, is); err != nil {
		p.NoHoldings = s.explain(err)
	} else if err := s.listHoldings(v, p); err != nil {
		return page{}, err
	}
	return page{Template: "issuer", Title: is.Name, Section: "issuers", Body: p}, nil
}

func (is *issuer) verdict(policy *formats.Policy) note {
	switch {
	case len(is.Gaps) > 0:
		return note{warning, "This issuer has a gap", "A certificate that no fresh CRL or OCSP response speaks of reads unknown. Known revocations still read revoked."}
	case is.lacksAnchor(policy):
		return note{warning, "The policy lacks an anchor", "A certificate whose status rests on another signer reads unknown. limelite status names the anchor."}
	case is.Scopes == 0:
		return note{neutral, "No fresh CRL, and no gap", "A certificate reads good only if a fresh OCSP response says so."}
	}
	return note{good, "Revocation data is fresh", "At the release's time it had a fresh CRL, and no gap."}
}

func speakersFor(policy *formats.Policy, key formats.Issuer) (names []string) {
	for _, c := range policy.Cosigners {
		if slices.Contains(c.Issuers, key) && !slices.Contains(names, c.Name) {
			names = append(names, c.Name)
		}
	}
	return names
}

func (s *site) listHoldings(v *visit, p *issuerPage) (err error) {
	m := p.Holdings
	if set, err := rules.For(p.Release); err == nil && !m.Declared.IsZero() {
		p.Complete = set.CompleteBefore(m.Declared)
	}
	if p.CRLAt, err = v.paginate("crls", len(m.CRLs)); err != nil {
		return err
	}
	for _, ref := range pageOf(p.CRLAt, m.CRLs) {
		row := crlRow{Blob: s.blob(v, "CRL", ref, ".crl")}
		row.Facts, err = s.crl(v, ref)
		_, replaced := m.Replaced[ref.Digest]
		switch {
		case errors.Is(err, errLater):
			row.Status = note{neutral, "Not read yet", "Reload the page."}
		case err != nil:
			row.Status = note{warning, "Cannot be read", s.explain(err)}
		case replaced:
			row.Status = note{neutral, "Replaced", "Kept for its revocations."}
		case p.Release.Time.After(row.Facts.FreshUntil):
			row.Status = note{warning, "Out of date", "Its revocations still count."}
		case v.now.After(row.Facts.FreshUntil):
			row.Status = note{neutral, "In date at the release", "It has run out since."}
		default:
			row.Status = note{Tone: good, Title: "In date"}
		}
		p.CRLs = append(p.CRLs, row)
	}

	files := []blobRow{{Ref: p.manifest, Label: "Manifest", Filename: ".txt"}}
	add := func(label, extension string, refs []formats.Ref) {
		for _, ref := range refs {
			files = append(files, blobRow{Ref: ref, Label: label, Filename: extension})
		}
	}
	add("CA certificate", ".cer", m.Certificates)
	add("Signer's certificate", ".cer", m.Signers)
	add("OCSP responses", "", m.Packs)
	if p.FileAt, err = v.paginate("files", len(files)); err != nil {
		return err
	}
	for _, f := range pageOf(p.FileAt, files) {
		p.Files = append(p.Files, s.blob(v, f.Label, f.Ref, f.Filename))
	}
	return nil
}
