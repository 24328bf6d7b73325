package pki

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// noteUnverified gives a CRL whose algorithm is unsupported to the issuers that it
// may be from. A key identifier proves nothing, but nor does the CRL.
func (g *gatherer) noteUnverified(o *crlOffer, namesakes []*node) {
	if !errors.Is(o.err, errAlgorithm) {
		return
	}
	if hinted := slices.DeleteFunc(slices.Clone(namesakes), func(n *node) bool { return !bytes.Equal(n.keyID, o.authorityKeyID) }); len(hinted) > 0 {
		namesakes = hinted
	}
	for _, key := range keysOf(namesakes) {
		g.files[key].unverified = append(g.files[key].unverified, o)
	}
}

// disputes returns the inputs on offer that revoke, and cannot be used. It leaves
// out what the usable ones settle.
func (f *file) disputes() (ds revset.Disputes) {
	if f.rules.Classic {
		return nil
	}
	for _, o := range f.unverified {
		ds = append(ds, o.dispute(o.name, false))
	}
	for _, o := range f.crlOffers {
		if o.err != nil || o.onlyAttributes || o.defect == "" && !f.inFuture(o.ThisUpdate) {
			continue
		}
		for _, name := range f.names() {
			a, err := f.crlAuthority(o, name)
			if err == nil && (name == o.name || o.indirect) && (!a.byPeer() || !f.keepsOwnList(o.scope(name))) {
				ds = append(ds, o.dispute(name, true))
			}
		}
	}
	index := f.certIndex()
	for _, o := range f.responseOffers {
		ds = append(ds, f.responseDisputes(o, index)...)
	}
	for i := range ds {
		if !ds[i].Verified && ds[i].Date.After(f.at) { // anyone could have written that date
			ds[i].Date = f.at
		}
	}
	return f.unsettled(ds)
}

func (o *crlOffer) dispute(name formats.Digest, verified bool) revset.Dispute {
	d := revset.Dispute{Input: o.Digest(), Date: o.ThisUpdate, Verified: verified, Scope: o.scope(name)}
	for e := range o.entries(name) {
		if e.reason != reasonRemove {
			d.Serials = append(d.Serials, formats.Serial(e.serial))
		}
	}
	return d
}

func (f *file) responseDisputes(o *responseOffer, index *certIndex) (ds revset.Disputes) {
	if !slices.ContainsFunc(o.statuses, func(st status) bool { return st.alleges }) {
		return nil
	}
	_, verified := f.responseAuthority(o)
	if !verified && !errors.Is(o.err, errAlgorithm) {
		return nil
	}
	for _, st := range o.statuses {
		named := index.lookup(st.id)
		usable := verified && named != nil && st.says != saysUnknown && !f.inFuture(o.signedAt)
		if usable || !st.alleges {
			continue
		}
		if named == nil { // a spelling that was not found, or a name that is not known
			named = index.lookupKey(st.id)
		}
		for _, n := range named {
			ds = append(ds, revset.Dispute{
				Input: o.digest, Date: st.thisUpdate, Verified: verified, Scope: everything(n.subject), Serials: []formats.Serial{formats.Serial(st.serial)},
			})
		}
	}
	return ds
}

// HoldsOf returns a dossier's holds as disputes, for a release that has lost its inputs.
func HoldsOf(set rules.Set, at time.Time, d Dossier) (ds revset.Disputes) {
	f := openFile(set, at, d)
	admitAll([]*file{f})
	place := map[*source]int{}
	for r := range records(newLedger(set, f.sources).claims(nil)) {
		if r.winner == nil || r.final() {
			continue
		}
		s := r.winner.from
		if _, ok := place[s]; !ok {
			place[s], ds = len(ds), append(ds, revset.Dispute{Input: s.input, Date: s.thisUpdate, Verified: true, Scope: s.scope})
		}
		ds[place[s]].Serials = append(ds[place[s]].Serials, r.serial)
	}
	return ds
}

// Unsettled returns what is left of earlier disputes, given an issuer's inputs now.
func Unsettled(set rules.Set, at time.Time, d Dossier, ds revset.Disputes) revset.Disputes {
	if len(ds) == 0 {
		return nil
	}
	f := openFile(set, at, d)
	admitAll([]*file{f})
	return f.unsettled(ds)
}

// unsettled drops each serial that is revoked for good, or of which a usable input
// has spoken since.
func (f *file) unsettled(ds revset.Disputes) (left revset.Disputes) {
	if len(ds) == 0 {
		return nil
	}
	l := newLedger(f.rules, f.sources)
	wanted := map[formats.Serial]bool{}
	for _, d := range ds {
		for _, serial := range d.Serials {
			wanted[serial] = true
		}
	}
	final, spoken := map[Vouch]bool{}, map[Vouch]time.Time{}
	for r := range records(l.claims(func(serial []byte) bool { return wanted[formats.Serial(serial)] })) {
		c := Vouch{r.name, r.serial}
		final[c] = final[c] || r.final() && !r.aside
		if r.status != nil && r.status.says != saysUnknown {
			spoken[c] = r.status.from.thisUpdate
		}
	}
	for _, d := range ds {
		replaces := func(se *series) bool {
			return se.head != nil && se.head.thisUpdate.After(d.Date) && d.Scope.Reasons&^se.scope.Reasons == 0
		}
		if l.anyIncluding(d.Scope, replaces) {
			continue
		}
		d.Serials = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(d.Serials))), func(serial formats.Serial) bool {
			c := Vouch{d.Scope.Name, serial}
			return final[c] || spoken[c].After(d.Date)
		})
		if len(d.Serials) > 0 {
			left = append(left, d)
		}
	}
	return left
}
