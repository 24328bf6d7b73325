package web

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// A catalog is a release's issuers, ready to list and search.
type catalog struct {
	issuers []*issuer // in order of name
	gapped  []*issuer // those with a gap
	byKey   map[formats.Issuer]*issuer

	inputs    *formats.Inputs // nil if the index cannot be read
	inputsErr error
}

type issuer struct {
	Key    formats.Issuer
	Name   string
	Names  []string
	Scopes int // that have a fresh CRL
	Gaps   []formats.Gap

	anchors    []formats.Issuer
	manifest   formats.Ref
	hex, words string // to search in
}

// lacksAnchor reports whether one of the issuer's signers needs an anchor that the policy lacks.
func (is *issuer) lacksAnchor(policy *formats.Policy) bool {
	return slices.ContainsFunc(is.anchors, func(a formats.Issuer) bool { return !slices.Contains(policy.Anchors, a) })
}

func (c *catalog) incomplete() bool { return c.inputsErr != nil }

func (s *site) catalog(v *visit, r *formats.Release) (*catalog, error) {
	return s.catalogs.get(r.Ref(), func() (*catalog, error) {
		table, err := blob.Parse(v.ctx, s.source, r.Issuers.Full, formats.ParseIssuers)
		if err != nil {
			return nil, fmt.Errorf("the issuer table of release %d cannot be read: %w", r.Number, err)
		}
		gaps, err := blob.Parse(v.ctx, s.source, r.Gaps.Full, formats.ParseGaps)
		if err != nil {
			return nil, fmt.Errorf("the gaps of release %d cannot be read: %w", r.Number, err)
		}
		c := &catalog{byKey: map[formats.Issuer]*issuer{}}
		for _, row := range table {
			is := &issuer{Key: row.Issuer, Scopes: len(row.Scopes), anchors: row.Anchors, hex: row.Issuer.String()}
			for _, name := range row.Names {
				is.Name, is.Names = cmp.Or(is.Name, pki.Name(name).Short()), append(is.Names, pki.Name(name).String())
			}
			is.Name = cmp.Or(strings.TrimSpace(is.Name), "(no name)")
			is.words = fold(is.Name + " " + strings.Join(is.Names, " "))
			c.issuers, c.byKey[is.Key] = append(c.issuers, is), is
		}
		slices.SortStableFunc(c.issuers, func(a, b *issuer) int { return strings.Compare(a.words, b.words) })
		for _, g := range gaps {
			if is := c.byKey[g.Issuer]; is != nil {
				is.Gaps = append(is.Gaps, g)
			}
		}
		c.gapped = slices.DeleteFunc(slices.Clone(c.issuers), func(is *issuer) bool { return len(is.Gaps) == 0 })
		if c.inputs, c.inputsErr = blob.Parse(v.ctx, s.source, r.Inputs, formats.ParseInputs); c.inputsErr == nil {
			for _, m := range c.inputs.Manifests {
				if is := c.byKey[m.Issuer]; is != nil {
					is.manifest = m.Ref
				}
			}
		}
		return c, nil
	})
}

func fold(s string) string { return cases.Fold().String(norm.NFKC.String(s)) }

// search returns the issuers whose names have every word of the query, or whose
// key hash starts with it. A few digits are more likely part of a name.
func search(issuers []*issuer, query string) (found []*issuer) {
	const minDigits = 6
	words := strings.Fields(fold(query))
	digits := strings.ReplaceAll(strings.Join(words, ""), ":", "")
	for _, is := range issuers {
		named := !slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(is.words, w) })
		if named || len(digits) >= minDigits && strings.HasPrefix(is.hex, digits) {
			found = append(found, is)
		}
	}
	return found
}

// holdings is a manifest without its list of shards, which may be long.
type holdings struct {
	*formats.Manifest
	Known      uint64 // the entries of its shards
	ShardCount int
	bytes      int64 // of all its inputs
}

func (s *site) holdings(v *visit, c *catalog, is *issuer) (*holdings, error) {
	if is.manifest.IsZero() {
		return nil, cmp.Or(c.inputsErr, errors.New("the release has no manifest for this issuer"))
	}
	return s.manifest(v, is.manifest)
}

func (s *site) manifest(v *visit, ref formats.Ref) (*holdings, error) {
	return s.manifests.get(ref, func() (*holdings, error) {
		m, err := blob.Parse(v.ctx, s.source, ref, formats.ParseManifest)
		if err != nil {
			return nil, err
		}
		h := &holdings{Manifest: m, ShardCount: len(m.Shards)}
		for _, leaf := range m.Blobs() {
			h.bytes += leaf.Ref.Size
		}
		for _, shard := range m.Shards {
			h.Known += shard.Count
		}
		m.Shards, m.Faults = nil, nil
		return h, nil
	})
}

// crlFacts is what is kept of a CRL once it has been read.
type crlFacts struct {
	ThisUpdate, FreshUntil time.Time
	Entries                int
	Delta                  bool
	URL                    string // of its distribution point; shown as text, and never a link
}

func (s *site) crl(v *visit, ref formats.Ref) (*crlFacts, error) {
	return s.crls.get(ref, func() (*crlFacts, error) {
		if err := v.budget.spend(ref.Size); err != nil {
			return nil, err
		}
		c, err := blob.Parse(v.ctx, s.source, ref, pki.ParseCRL)
		if err != nil {
			return nil, err
		}
		facts := &crlFacts{ThisUpdate: c.ThisUpdate, FreshUntil: pki.FreshUntil(c.ThisUpdate, c.NextUpdate), Entries: c.Len(), Delta: c.IsDelta()}
		if urls := c.URLs(); len(urls) > 0 {
			facts.URL = fmt.Sprintf("%.200s", urls[0])
		}
		return facts, nil
	})
}
