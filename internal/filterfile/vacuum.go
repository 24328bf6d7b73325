package filterfile

import (
	"math"

	"github.com/limelite-pki/limelite/filter/vacuum"
)

// A Table is one layer of a cascade of vacuum filters.
type Table struct {
	Buckets      int     `json:"buckets"`
	Fingerprints int     `json:"fingerprints"`
	Bytes        int     `json:"bytes"`
	Rate         float64 `json:"false_positive_rate"`
}

func (r *Inspection) addVacuum(c *vacuum.Cascade) {
	r.Format, r.Version, r.Inverted = "vacuum", 1, c.Inverted()
	for _, l := range c.Layers() {
		r.Tables = append(r.Tables, Table(l))
	}
	switch t := r.Tables; {
	case len(t) == 0 || t[0].Fingerprints == 0:
		r.Total = uniform(r.Inverted)
	case len(t) > 1:
		r.Total = estimated(t[0].keys(), t[1].keys()/t[0].Rate, r.Inverted)
	case !r.Inverted: // nothing tells how many were turned away
		r.Total = Cost{Revoked: new(whole(t[0].keys()))}
	}
}

// keys estimates how many keys it took to give so many distinct fingerprints.
func (t Table) keys() float64 {
	if t.Fingerprints == 0 {
		return 0
	}
	taken := min(t.Rate, 0.99)
	return float64(t.Fingerprints) * -math.Log1p(-taken) / taken
}
