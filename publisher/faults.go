package publisher

import (
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// maxFaults bounds an issuer's faults, since every client downloads them.
const maxFaults = 8

// fault notes in an issuer's manifest why it may have a gap. The detail is
// public, so it names no local file.
func (d *draft) fault(issuer formats.Issuer, code formats.GapCode, detail string) {
	g := formats.Gap{Issuer: issuer, Code: code, Detail: text.Printable(detail)}
	if m := d.manifests[issuer]; m != nil && len(m.Faults) < maxFaults && !slices.Contains(m.Faults, g) {
		m.Faults = append(m.Faults, g)
	}
}

// reportRefusals reports the files that were skipped, and what g refused.
func (d *draft) reportRefusals(g pki.Gathered) {
	for _, skip := range d.supply.Skipped {
		d.report.Skipped = append(d.report.Skipped, Skip{Path: text.Printable(skip.Path), Cause: skip.Err.Error()})
	}
	d.reportRejected(g, d.supply.Responses)
}

// reportRejected reports what g refused. A refused CRL or response is also a
// fault of the issuers that it claims to be from.
func (d *draft) reportRejected(g pki.Gathered, responses []*pki.Response) {
	kinds := map[formats.Digest]string{}
	for _, c := range d.supply.CRLs {
		kinds[c.Digest()] = "a CRL"
	}
	for _, c := range d.remote.downloads {
		if c.CRL != nil {
			kinds[c.CRL.Digest()] = "" // see reportDownloads
		}
	}
	for _, r := range responses {
		kinds[r.Digest()] = "an OCSP response"
	}
	outside := 0
	for _, r := range g.Rejected {
		if r.Code == pki.GapUntrustedIssuer && d.remote.listed[r.Input] {
			outside++
			continue
		}
		d.report.Skipped = append(d.report.Skipped, Skip{d.supply.name(r.Input), r.Code, r.Err.Error(), r.Issuers})
		for _, issuer := range r.Issuers {
			if kinds[r.Input] != "" {
				d.fault(issuer, r.Code, kinds[r.Input]+" was refused: "+r.Err.Error())
			}
		}
	}
	if outside > 0 {
		d.report.warn(fmt.Sprintf("%d certificate(s) from CCADB are left out, since they chain to none of the roots", outside))
	}
	for _, w := range g.Warnings {
		if d.supply.has(w.Input) {
			d.report.warn(d.supply.name(w.Input) + ": " + w.Text)
		}
	}
}

// gapOutOfScope is the gap of supplied certificates whose own CRL is missing.
// Only the publisher can see it, since the log holds no distribution points.
const gapOutOfScope formats.GapCode = "out-of-scope"

// outOfScope returns a fault if the issuer has fresh CRLs, and yet nothing
// speaks of some of its certificates.
func outOfScope(at time.Time, is *derive.Issuer, certificates []*pki.Certificate) []formats.Gap {
	if len(is.Scopes)+len(is.Borrowed) == 0 {
		return nil
	}
	vouched := map[formats.Serial]bool{}
	for _, v := range is.Vouched {
		vouched[v.Serial] = true
	}
	var example *pki.Certificate
	n := 0
	for _, c := range certificates {
		if needsStatus(at, is, c) && !vouched[c.Serial] {
			if n++; example == nil || c.Serial < example.Serial {
				example = c
			}
		}
	}
	if n == 0 {
		return nil
	}
	detail := fmt.Sprintf("%d certificate(s) are in the scope of no fresh CRL, such as serial %s", n, example.Serial)
	if urls := example.CRLURLs(); len(urls) > 0 {
		detail += ", which names " + fetch.Redact(urls[0])
	}
	return []formats.Gap{{Issuer: is.Issuer, Code: gapOutOfScope, Detail: detail}}
}

// needsStatus reports whether c is unexpired, and no CRL speaks of it. Nobody
// asks a root's CRL about the root.
func needsStatus(at time.Time, is *derive.Issuer, c *pki.Certificate) bool {
	return c.Key() != is.Issuer && !c.NotAfter.Before(at) && len(is.Revocations(c.Serial)) == 0 && !is.Speaks(c) && len(is.Against(c)) == 0
}
