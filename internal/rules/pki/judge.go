package pki

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
	"github.com/limelite-pki/limelite/internal/rules"
)

// Judge returns a verdict for each dossier, in order. It trusts nothing in them
// but the anchors, and checks every signature and name.
//
// It takes all dossiers at once because the certificate of a CRL's signer may
// be revoked in another dossier. Judged without that one, the signer counts.
//
// One thing it cannot check, since leaves are not logged, is that the issuer
// has named the signer of an indirect CRL as a cRLIssuer. [Gather] checks it,
// and [Covers] checks it again before such a CRL makes a certificate good.
func Judge(set rules.Set, at time.Time, dossiers []Dossier) []Verdict {
	files := parallel.Map(dossiers, func(d Dossier) *file { return openFile(set, at, d) })
	admitAll(files)
	verdicts := parallel.Map(files, (*file).verdict)
	addCarried(files, verdicts)
	for i, d := range dossiers {
		v := &verdicts[i]
		for _, c := range allUnder(set, canonical(d.Certificates)) {
			if !c.IsCA || c.Key() != d.Issuer {
				err := fmt.Errorf("%s: %w", c.describe(), errNotOwn)
				v.Rejected = append(v.Rejected, rejection(c.Digest(), err, d.Issuer))
			}
		}
		slices.SortFunc(v.Rejected, compareRejections)
	}
	return verdicts
}

var errNotOwn = errors.New("the certificate is not a CA certificate of this issuer")

func compareRejections(a, b Rejection) int { return a.Input.Compare(b.Input) }

func (f *file) verdict() Verdict {
	l := newLedger(f.rules, f.sources)
	cov := l.coverage()
	v := Verdict{Issuer: f.issuer, Scopes: cov.scopes, Borrowed: cov.borrowed, AsOf: cov.asOf, Rejected: f.rejected}
	var oldestStatus time.Time
	unsettled := map[formats.GapCode][]formats.Serial{}
	claims := l.claims(nil)
	v.Revoked = make([]Revocation, 0, countRevoking(claims))
	for r := range records(claims) {
		switch code := r.gap(); {
		case r.winner != nil:
			v.add(l.revocation(r.winner))
		case r.vouched():
			v.Vouched = append(v.Vouched, Vouch{r.name, r.serial})
		case code != "" && !cov.complete(r.name):
			unsettled[code] = append(unsettled[code], r.serial)
		}
		if r.status != nil && r.status.from.fresh && r.status.says != saysUnknown {
			oldestStatus = earlier(oldestStatus, r.status.from.thisUpdate)
		}
	}
	if len(v.Revoked) == 0 {
		v.Revoked = nil
	}
	if f.hasPeers() {
		v.Own = l.ownScopes()
	}
	if len(v.Scopes)+len(v.Borrowed) == 0 {
		v.AsOf = oldestStatus
	}

	v.Gaps = slices.Concat(cov.gaps, f.nameGaps(l, cov))
	if serials := unsettled[GapStaleOCSP]; serials != nil {
		v.Gaps = append(v.Gaps, gap(GapStaleOCSP, "the newest OCSP response is stale for "+listSerials(serials)))
	}
	if serials := unsettled[GapOCSPUnknown]; serials != nil {
		v.Gaps = append(v.Gaps, gap(GapOCSPUnknown, "the newest OCSP response gives no usable status for "+listSerials(serials)))
	}
	for i := range v.Gaps {
		v.Gaps[i].Issuer = f.issuer
	}
	slices.SortFunc(v.Gaps, func(a, b formats.Gap) int {
		return cmp.Or(cmp.Compare(a.Code, b.Code), cmp.Compare(a.Detail, b.Detail))
	})
	v.Gaps = slices.Compact(v.Gaps)
	return v
}

// nameGaps reports the issuer's names that lack CRLs, or CRLs for some reasons.
func (f *file) nameGaps(l *ledger, cov coverage) []formats.Gap {
	if len(f.own) == 0 {
		return []formats.Gap{gap(GapNoIssuer, "there is no CA certificate for this key")}
	}
	var gaps []formats.Gap
	for _, name := range f.names() {
		subject := f.named(name)[0].Subject
		var reasons formats.Reasons
		fresh := false
		for _, s := range slices.Concat(cov.scopes, cov.borrowed) {
			if s.Name == name {
				reasons, fresh = reasons|s.Reasons, true
			}
		}
		switch {
		case !slices.ContainsFunc(l.series, func(se *series) bool { return se.scope.Name == name }):
			gaps = append(gaps, gap(GapNoCRL, "there is no valid CRL for "+subject.quoted()))
		case fresh && reasons != formats.AllReasons:
			gaps = append(gaps, gap(GapReasonsMissing, "no fresh CRL for "+subject.quoted()+" speaks of "+listReasons(^reasons)))
		}
	}
	return gaps
}

// gap makes a row of the gaps table. Auditors rebuild that table, so the detail
// may be reworded only in a new version of the rules.
func gap(code formats.GapCode, detail string) formats.Gap {
	return formats.Gap{Code: code, Detail: detail}
}

// earlier returns the earlier time, where zero is none.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || b.Before(a) {
		return b
	}
	return a
}

func listSerials(serials []formats.Serial) string {
	first := fmt.Sprintf("serial %.64s", serials[0].String())
	if len(serials) == 1 {
		return first
	}
	return fmt.Sprintf("%s and %d more", first, len(serials)-1)
}

func listReasons(set formats.Reasons) string {
	var names []string
	for i, name := range [...]string{
		"keyCompromise", "cACompromise", "affiliationChanged", "superseded",
		"cessationOfOperation", "certificateHold", "privilegeWithdrawn", "aACompromise",
	} {
		if set&(2<<i) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}
