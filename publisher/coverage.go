package publisher

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
	"github.com/limelite-pki/limelite/internal/rules/view"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// startManifests starts each issuer's manifest, with its kind of coverage and all
// that this needs.
func (d *draft) startManifests(ctx context.Context, g pki.Gathered) error {
	issued := map[formats.Issuer][]*pki.Certificate{}
	for _, dossier := range g.Dossiers {
		issued[dossier.Issuer] = g.Issued[dossier.Issuer]
	}
	lists, err := d.supply.sortLists(issued, d.req.ListIssuer)
	if err != nil {
		return err
	}
	for _, dossier := range g.Dossiers {
		issuer, c := dossier.Issuer, d.supply.issuers[dossier.Issuer]
		m := &formats.Manifest{Issuer: issuer, Partitions: d.remote.partitions[issuer]}
		d.manifests[issuer] = m
		if !d.Rules.Classic {
			m.Lifetime, m.OwnCRLsOnly, m.Carried = c.Lifetime.Duration, c.OwnCRLsOnly, d.old(issuer).Carried
			if m.Coverage, err = d.chooseCoverage(ctx, dossier, lists[issuer]); err != nil {
				return err
			}
		}
		if m.Coverage != formats.CoverageCRL {
			if err := d.coverByList(ctx, m, dossier, lists[issuer]); err != nil {
				return err
			}
		} else if d.declares(issuer, lists[issuer]) {
			d.report.warn(nameOf(dossier) + ` is covered by its CRL, so nothing is declared: for filters, set coverage = "list" in its [[issuer]]`)
		}
	}
	return nil
}

// settledCoverage returns the coverage that an issuer has whatever is supplied, if any.
func (d *draft) settledCoverage(issuer formats.Issuer) formats.Coverage {
	c, old := d.supply.issuers[issuer], d.old(issuer)
	kind := cmp.Or(c.Coverage, d.p.config.Coverage, old.Coverage)
	if kind == "" && (d.p.config.CT.LogList != "" && !c.NoCT || old.CT || c.Complete || !old.Declared.IsZero()) {
		return formats.CoverageList
	}
	return kind
}

// chooseCoverage settles an issuer's coverage as soon as it has end-entity
// certificates, or else a CRL, from the operator.
func (d *draft) chooseCoverage(ctx context.Context, dossier pki.Dossier, lists []files.List) (formats.Coverage, error) {
	issuer := dossier.Issuer
	if kind := d.settledCoverage(issuer); kind != "" {
		return kind, nil
	}
	var serials []formats.Serial // of its CAs and signers
	for _, c := range d.issued[issuer] {
		if !c.IsCA && !c.SignsOCSP() && !slices.Contains(dossier.Signers, c) {
			return formats.CoverageList, nil
		}
		serials = append(serials, c.Serial)
	}
	old := d.old(issuer)
	known, err := d.shards.Known(ctx, old, serials)
	// A serial may be there once under each of the key's names.
	serials = slices.DeleteFunc(serials, func(s formats.Serial) bool { return !known[s] })
	switch {
	case err != nil:
		return "", err
	case len(lists) > 0 || d.declares(issuer, lists) || countShards(old) > uint64(len(serials)):
		return formats.CoverageList, nil
	case slices.ContainsFunc(dossier.CRLs, d.fromOperator):
		return formats.CoverageCRL, nil
	}
	return "", nil
}

// fromOperator reports whether the operator gave a CRL of an issuer whose coverage is
// not settled. One that such an issuer kept was submitted, or it would have settled it,
// unless that was under rules 1.
func (d *draft) fromOperator(c *pki.CRL) bool {
	fetched := func(r download) bool { return r.Last == c.Digest() }
	if d.supply.has(c.Digest()) || slices.ContainsFunc(d.remote.downloads, fetched) {
		return true
	}
	return d.previous != nil && d.previous.Rules == 1 && !d.wasSubmitted(c)
}

func countShards(m *formats.Manifest) (n uint64) {
	for _, s := range m.Shards {
		n += s.Count
	}
	return n
}

// declares reports whether this run declares that it has all of an issuer's certificates.
func (d *draft) declares(issuer formats.Issuer, lists []files.List) bool {
	supplied := func(c *pki.Certificate) bool { return d.supply.has(c.Digest()) }
	return (d.req.Complete || d.supply.issuers[issuer].Complete) && (len(lists) > 0 || slices.ContainsFunc(d.issued[issuer], supplied))
}

// coverByList gives m the supplied certificates and lists, and its declaration.
func (d *draft) coverByList(ctx context.Context, m *formats.Manifest, dossier pki.Dossier, lists []files.List) error {
	old, declares := d.old(m.Issuer), d.declares(m.Issuer, lists)
	var unsupplied map[formats.Serial]bool
	if declares {
		unsupplied = d.newlyListed(dossier, old)
	}
	dated, err := d.growUniverse(ctx, m, old, dossier, lists, func(s formats.Serial) { delete(unsupplied, revset.Trim(s)) })
	if err != nil {
		return err
	}
	if !d.req.Withdraw {
		m.Declared = old.Declared
	}
	switch {
	case !declares || !dated.After(m.Declared):
	case d.supply.damaged():
		d.report.warn(nameOf(dossier) + " is not declared complete this time, since a file that could not be read may hold its certificates")
	default:
		m.Declared = dated
	}
	serials := slices.Sorted(maps.Keys(unsupplied))
	known, err := d.shards.Known(ctx, old, serials)
	if serials = slices.DeleteFunc(serials, func(s formats.Serial) bool { return known[s] }); len(serials) > 0 {
		d.report.warn(fmt.Sprintf("%s is declared complete, but its CRL lists %d serial(s) that were not supplied, such as %s. "+
			"Unless those have expired, valid certificates are missing too, and can read revoked: "+
			`supply them all, or publish --withdraw, or set coverage = "crl"`, nameOf(dossier), len(serials), serials[0]))
	}
	return err
}

// newlyListed returns the serials that an issuer revokes, less those that an earlier
// declaration has seen: their certificates may have expired and left since.
func (d *draft) newlyListed(dossier pki.Dossier, old *formats.Manifest) map[formats.Serial]bool {
	revoked := func(dossier pki.Dossier) []pki.Revocation {
		return pki.Judge(d.Rules, d.Release.Time, []pki.Dossier{dossier})[0].Revoked
	}
	serials := map[formats.Serial]bool{}
	for _, r := range revoked(dossier) {
		if !r.Carried() && !r.OCSP {
			serials[revset.Trim(r.Serial)] = true
		}
	}
	if i := slices.IndexFunc(d.kept, func(k pki.Dossier) bool { return k.Issuer == dossier.Issuer }); i >= 0 && !old.Declared.IsZero() {
		for _, r := range revoked(d.kept[i]) {
			delete(serials, revset.Trim(r.Serial))
		}
	}
	return serials
}

// outlook returns an issuer's kind of coverage, and which of its valid certificates
// will read unknown.
func (d *draft) outlook(is *derive.Issuer) (kind, unknown string) {
	info, lists := is.Rows()
	o := view.OutlookOf(&info, &lists, &revset.Row{ByCRL: is.ByCRL(), Borrowed: is.Borrowed})
	own := 0
	for _, c := range d.issued[is.Issuer] {
		if c.Key() == is.Issuer {
			own++
		}
	}
	if o.Kind == view.ByList && countShards(is.Manifest) <= uint64(own) && len(is.Manifest.CRLs) > 0 {
		return o.Kind, "every valid certificate will read unknown, since none was supplied: " + view.ListRemedy(d.Rules.Version)
	}
	return o.Kind, o.Unknown
}
