package pki

import (
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules"
)

// A Currency says how recent the word of a CRL is.
type Currency struct {
	AsOf time.Time // its date, or that of the delta that goes with it

	// Successor is the date of the newest CRL that replaces it. It is zero if none does.
	Successor time.Time
}

// Replaced reports whether there is a successor.
func (s Currency) Replaced() bool { return !s.Successor.IsZero() }

// Currencies returns the currency of each valid CRL of a dossier. It reads no entries.
func Currencies(set rules.Set, at time.Time, d Dossier) map[formats.Digest]Currency {
	d.Responses, d.Carried = nil, nil
	f := openFile(set, at, d)
	admitAll([]*file{f})
	currencies := map[formats.Digest]Currency{}
	for _, s := range newLedger(set, f.sources).sources {
		currency := Currency{AsOf: s.thisUpdate}
		if s.delta != nil {
			currency.AsOf = s.delta.thisUpdate
		}
		for next := s.successor; next != nil; next = next.successor {
			currency.Successor = next.thisUpdate
		}
		// An indirect CRL is current if it is so for any name.
		if other, ok := currencies[s.input]; !ok || other.Replaced() {
			currencies[s.input] = currency
		}
	}
	return currencies
}
