package pki

import (
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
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
// For known and unexpired certificates the result is judged the same as d, now
// and with any newer inputs. That holds too if some of the responses that it
// drops are stored anyway, as long as they are offered to Retain again.
func Retain(at time.Time, d Dossier, h History) Retained {
	f := openFile(at, d)
	admitAll([]*file{f})
	l := newLedger(f.sources)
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
	unexpired := k.ask(h)
	for _, p := range k.pleas {
		in, known := p.from.input, unexpired[p.serial]
		if known {
			k.kept[in] = true
		}
		if known && p.vanished != nil {
			result.Vanished = append(result.Vanished, p.vanished.revocation())
		}
		if p.says != saysRevoked && p.says != saysHeld || p.live {
			continue
		}
		since, ok := h.Replaced[in]
		if !ok {
			since = at
		}
		if result.Replaced[in] = since; !at.After(since.Add(Grace)) {
			k.kept[in] = true
		}
	}
	// Without its successor, a CRL that is kept as history could pass for current.
	for _, s := range l.sources {
		for ; k.kept[s.input] && s.replaced(); s = s.successor {
			k.kept[s.successor.input] = true
		}
	}
	result.Dossier = f.dossier(func(s *source) bool { return k.kept[s.input] })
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

// ask puts the serials of the pleas to the history.
func (k *keeper) ask(h History) map[formats.Serial]bool {
	if len(k.pleas) == 0 || h.Unexpired == nil {
		return nil
	}
	serials := make([]formats.Serial, len(k.pleas))
	for i, p := range k.pleas {
		serials[i] = p.serial
	}
	return h.Unexpired(slices.Compact(serials))
}
