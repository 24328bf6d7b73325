package publisher

import (
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// reportOldRules warns, on a log of rules 1, of each setting and input that only
// the newest rules would do justice to.
func (d *draft) reportOldRules() {
	if !d.Rules.Classic {
		return
	}
	newest, c := rules.Newest(), d.p.config
	needsSets := func(i config.IssuerConfig) bool { return i.Coverage == formats.CoverageCRL || i.Lifetime.Duration > 0 }
	if c.Coverage == formats.CoverageCRL || slices.ContainsFunc(c.Issuers, needsSets) {
		d.report.warn(fmt.Sprintf(`coverage = "crl" and lifetime have no effect under rules %d: run limelite upgrade`, d.Rules.Version))
	}
	for _, w := range pki.Differences(d.Rules, newest, d.Release.Time, d.configured(d.wholePool()), d.supply.roots) {
		d.report.warn(fmt.Sprintf("%s: rules %d %s; this log follows rules %d until limelite upgrade", d.supply.name(w.Input), newest.Version, w.Text, d.Rules.Version))
	}
}

// reportOrphans warns if the removal of an issuer leaves CAs that it has certified.
// Its revocations of them go with it, until a sealed release has links.
func (d *draft) reportOrphans(gone pki.Dossier, left []pki.Dossier) {
	for _, dossier := range left {
		dossier.Parents = gone.Certificates
		switch links, _ := dossier.Links(); {
		case len(links) == 0:
		case !d.Rules.Classic && len(d.old(dossier.Issuer).Parents) == 0:
			d.report.warn(fmt.Sprintf("%s is no longer checked, even if %s has revoked it: to keep that, publish both under these rules first", nameOf(dossier), nameOf(gone)))
		case d.Rules.Classic:
			d.report.warn(fmt.Sprintf("%s is no longer checked, even if %s has revoked it; rules %d would keep that: see limelite upgrade",
				nameOf(dossier), nameOf(gone), rules.Newest().Version))
		}
	}
}
