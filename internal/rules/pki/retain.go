package pki

import (
	"cmp"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
)

// Retain decides which inputs the next release must keep. It expects a dossier
// from [Gather], which has dropped the inputs of revoked signers. It keeps
//
//   - the current CRLs of each scope, stale or not;
//   - a certificate's newest response while it is fresh, or outranks a good
//     one that is;
//   - the input that lifts a hold, while a current CRL or any response in d
//     shows that hold;
//   - a replaced CRL or a response, while a revocation rests on it and either
//     the certificate is known and unexpired, or [Grace] has not passed;
//   - a stale response while it explains the gap of a known, unexpired
//     certificate.
//
// After rules 1 there is no grace. An input that a final revocation rests on stays
// until a sealed release has held it, and one that a hold rests on until the
// certificate is known to have expired.
//
// For known and unexpired certificates the result is judged the same as d, now
// and with any newer inputs. That holds too if some of the responses that it
// drops are stored anyway, as long as they are offered to Retain again.
func Retain(set rules.Set, at time.Time, d Dossier, h History) Retained {
	f := openFile(set, at, d)
	admitAll([]*file{f})
	l := newLedger(set, f.sources)
	k := keeper{coverage: l.coverage(), kept: map[formats.Digest]bool{}}
	for _, s := range l.sources {
		if s.current() {
			k.kept[s.input] = true
		}
	}
	result := Retained{Replaced: map[formats.Digest]time.Time{}}
	for _, s := range f.sources {
		if s.crl != nil && !k.kept[s.input] {
			result.RolledBack = append(result.RolledBack, s.input)
		}
	}
	result.RolledBack = slices.Compact(result.RolledBack)

	for r := range records(l.claims(nil)) {
		k.weigh(r)
	}
	for _, p := range k.pleas {
		if p.revokes() && !p.live {
			result.Replaced[p.from.input] = cmp.Or(h.Replaced[p.from.input], at)
		}
	}
	if set.Classic {
		result.Vanished = k.hearClassic(l, at, h, result.Replaced)
	} else {
		k.hear(h)
	}
	// Without its successor, a CRL that is kept as history could pass for current.
	for _, s := range l.sources {
		for ; k.kept[s.input] && s.replaced(); s = s.successor {
			k.kept[s.successor.input] = true
		}
	}
	result.Dossier = f.dossier(func(s *source) bool { return k.kept[s.input] })
	result.Dossier.Parents = d.Parents
	return result
}

// A keeper collects the reasons to keep inputs.
type keeper struct {
	coverage coverage
	kept     map[formats.Digest]bool
	pleas    []plea // by serial
}

// A plea is a claim that is worth keeping if its certificate has not expired.
type plea struct {
	*claim
	live     bool   // in the newest response, which is fresh, so the grace has not begun
	vanished *claim // the same revocation on a replaced CRL, if no current one has it
}

func (k *keeper) weigh(r *record) {
	if s := r.status; s != nil {
		outranks := slices.ContainsFunc(r.claims, func(c claim) bool {
			return c.from.crl == nil && c.says == saysGood && c.from.fresh
		})
		if s.from.fresh || outranks {
			k.kept[s.from.input] = true
		} else if r.gap() != "" && !k.coverage.complete(r.name) {
			k.plead(r, s, nil)
		}
	}
	switch {
	case !r.final():
		k.weighHolds(r)
	case !r.winner.from.current():
		var vanished *claim
		if i := slices.IndexFunc(r.claims, func(c claim) bool { return c.from.crl != nil && c.says == saysRevoked }); i >= 0 {
			vanished = &r.claims[i]
		}
		k.plead(r, r.winner, vanished)
	}
}

func (k *keeper) plead(r *record, c, vanished *claim) {
	k.pleas = append(k.pleas, plea{c, c == r.status && c.from.fresh, vanished})
}

// weighHolds keeps what decides between hold and no hold, and what would decide
// it once the current CRLs are replaced.
func (k *keeper) weighHolds(r *record) {
	standing := func(h *claim) bool { return !h.from.outlived }
	if !slices.ContainsFunc(r.holds, standing) {
		return
	}
	var lifted time.Time
	if r.lift != nil {
		lifted = r.lift.from.thisUpdate
		needed := slices.ContainsFunc(r.holds, func(h *claim) bool { return standing(h) && h.from.thisUpdate.Before(lifted) })
		// A later hold on a CRL will make a better lift when it is replaced.
		overtaken := slices.ContainsFunc(r.holds, func(h *claim) bool { return h.from.crl != nil && h.from.thisUpdate.After(lifted) })
		if needed && !overtaken {
			k.kept[r.lift.from.input] = true
		}
	}
	i := slices.IndexFunc(r.holds, func(h *claim) bool { return h.from.crl == nil })
	switch {
	case i < 0 || r.holds[i].from.thisUpdate.Before(lifted):
	case standing(r.holds[i]):
		k.plead(r, r.holds[i], nil)
	case slices.ContainsFunc(r.holds, func(h *claim) bool { return standing(h) && h.from.asOf.Before(r.holds[i].from.asOf) }):
		// The CRL that lifts this hold lifts earlier ones only by way of it.
		k.kept[r.holds[i].from.input] = true
	}
}

func (p plea) revokes() bool { return p.says == saysRevoked || p.says == saysHeld }

// hearClassic keeps the inputs of the pleas that rules 1 grant, and returns the
// revocations that have vanished.
func (k *keeper) hearClassic(l *ledger, at time.Time, h History, replaced map[formats.Digest]time.Time) (vanished []Revocation) {
	unexpired := k.ask(h.Unexpired, func(plea) bool { return true })
	for _, p := range k.pleas {
		in, known := p.from.input, unexpired[p.serial]
		if known || p.revokes() && !p.live && !at.After(replaced[in].Add(Grace)) {
			k.kept[in] = true
		}
		if known && p.vanished != nil {
			vanished = append(vanished, l.revocation(p.vanished))
		}
	}
	return vanished
}

// hear keeps the inputs of the pleas that later rules grant.
func (k *keeper) hear(h History) {
	unexpired := k.ask(h.Unexpired, func(p plea) bool { return !p.revokes() })
	expired := k.ask(h.Expired, func(p plea) bool { return p.says == saysHeld })
	for _, p := range k.pleas {
		keep := unexpired[p.serial]
		switch p.says {
		case saysRevoked:
			keep = h.Sealed == nil || !h.Sealed(p.from.input)
		case saysHeld:
			keep = !expired[p.serial]
		}
		k.kept[p.from.input] = k.kept[p.from.input] || keep
	}
}

// ask puts the serials of some of the pleas to a question of the history.
func (k *keeper) ask(question func([]formats.Serial) map[formats.Serial]bool, wanted func(plea) bool) map[formats.Serial]bool {
	var serials []formats.Serial
	for _, p := range k.pleas {
		if wanted(p) {
			serials = append(serials, p.serial)
		}
	}
	if len(serials) == 0 || question == nil {
		return nil
	}
	return question(slices.Compact(serials))
}
