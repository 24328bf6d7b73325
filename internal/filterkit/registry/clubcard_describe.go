package registry

import (
	"encoding/hex"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/filter/clubcard"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

func describeClubcard(card *clubcard.Filter) loose.Description {
	var layout clubcardLayout
	for _, log := range card.Logs() {
		layout.Logs = append(layout.Logs, coveredLog{hex.EncodeToString(log.Log[:]), log.Low, log.High})
	}
	d := loose.Description{Format: clubcard.Format{}.Name(), Version: card.Version(), Estimated: true, Layout: layout}
	blocks := card.Blocks()
	for _, b := range blocks {
		cost := estimateBlock(b)
		cost.Bytes = float64(b.IndexBytes) + float64(b.ColumnBits)/8
		d.Issuers = append(d.Issuers, loose.IssuerCost{Issuer: b.Issuer, Cost: cost})
	}
	d.Total = loose.Sum(d.Issuers)
	settleTotals(&d, blocks)
	return d
}

type clubcardLayout struct {
	Logs []coveredLog `json:"logs,omitempty"`
}

// A coveredLog is the interval, in milliseconds, that a clubcard covers of one CT log.
type coveredLog struct {
	ID   string `json:"id"` // in hex
	Low  uint64 `json:"low"`
	High uint64 `json:"high"`
}

func (clubcardLayout) Traits() []string { return nil }

func (l clubcardLayout) Table() string {
	w := new(strings.Builder)
	if len(l.Logs) > 0 {
		fmt.Fprintf(w, "%-64s  %-24s  %s\n", "CT log", "covered from", "to")
	}
	for _, log := range l.Logs {
		fmt.Fprintf(w, "%s  %-24s  %s\n", log.ID, formatSCTTime(log.Low), formatSCTTime(log.High))
	}
	return w.String()
}

func formatSCTTime(millis uint64) string {
	if millis >= 1<<47 { // some thousand years from now
		return fmt.Sprint(millis, " ms")
	}
	return time.UnixMilli(int64(millis)).UTC().Format("2006-01-02T15:04:05.000Z")
}

// estimateBlock works a block's counts back from its sizes. Each approximate
// column has a bit for each member. The exact column has those, and one for
// each other key that gets through, which is one in 2^rank.
func estimateBlock(b clubcard.BlockInfo) loose.Cost {
	if b.ApproxM == 0 {
		return uniform(b.Inverted)
	}
	// Builders pick a rank that lets one or two keys through for each member,
	// and may state a band up to some hundred bits short of its keys.
	const throughEach, overhang = 1.5, 96
	approx, exact := float64(b.ApproxM), float64(b.ExactM)
	switch {
	case b.Rank == 0 && b.ApproxM == 1 && exact >= 3*overhang:
		// All keys are in the exact column, and a third to two thirds are members.
		const bitsEach = 0.96
		return loose.Cost{Certificates: new(whole(exact + overhang/2)), Bound: new(bitsEach * (exact + overhang/2) / 8)}
	case approx < overhang:
		return loose.Cost{} // the band says little more than that its keys are few
	}
	through := exact - approx
	members := min(max(through/throughEach, approx), approx+overhang)
	return estimated(members, math.Ldexp(through, b.Rank), b.Inverted)
}

// settleTotals allows for the blocks with no estimate, or takes out a total that they
// could change much. Revocations and bounds go with bits, but a block of no bits may
// have any number of certificates.
func settleTotals(d *loose.Description, blocks []clubcard.BlockInfo) {
	var all, noRevoked, noBound uint64
	for i, b := range blocks {
		c := d.Issuers[i]
		all += b.ColumnBits
		if c.Bound == nil {
			noBound += b.ColumnBits
		}
		if c.Revoked == nil {
			noRevoked += b.ColumnBits
		}
		if c.Certificates == nil {
			d.Total.Certificates = nil
		}
		if c.Revoked == nil && b.Inverted {
			d.Total.Revoked = nil
		}
	}
	if noRevoked > all/5 {
		d.Total.Revoked = nil
	}
	if noBound > all/3 {
		d.Total.Bound = nil
	} else if d.Total.Bound != nil {
		// The bound of such a block is between nothing and its size.
		d.Total.Bound = new(*d.Total.Bound + float64(noBound)/2/8)
	}
}
