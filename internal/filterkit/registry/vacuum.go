package registry

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/vacuum"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

func vacuumEntry() Entry {
	return Entry{
		Format:      vacuum.Format{},
		Noun:        cascadeNoun,
		About:       "The format vacuum, a cascade of vacuum filters, is Limelite's own.",
		Encode:      encodeVacuum,
		DeltaSuffix: stashSuffix,
		Magic:       []string{"limelite/vacuum/"},
		Open:        openVacuum,
		DeltaMagic:  "limelite/vacuum-delta/",
	}
}

func encodeVacuum(ctx context.Context, u *filter.Universe, _ Options) (full, stash []byte, err error) {
	return encodeWithStash(ctx, vacuum.Format{Compact: true}, u)
}

func openVacuum(data []byte) (loose.File, error) {
	c, err := vacuum.Parse(data)
	if err != nil {
		return loose.File{}, err
	}
	return loose.Plain(c, loose.Good, func() loose.Description { return describeVacuum(c.Info()) }), nil
}

func describeVacuum(info vacuum.Info) loose.Description {
	layout := vacuumLayout{Inverted: info.Inverted}
	for _, l := range info.Layers {
		layout.Tables = append(layout.Tables, vacuumTable(l))
	}
	return loose.Description{
		Format:    vacuum.Format{}.Name(),
		Version:   1,
		Estimated: true,
		Pooled:    cascadeNoun,
		Total:     estimateVacuum(info),
		Layout:    layout,
	}
}

type vacuumLayout struct {
	Tables   []vacuumTable `json:"tables,omitempty"`
	Inverted bool          `json:"inverted,omitempty"`
}

type vacuumTable struct {
	Buckets      int     `json:"buckets"`
	Fingerprints int     `json:"fingerprints"`
	Bytes        int     `json:"bytes"`
	Rate         float64 `json:"false_positive_rate"`
}

func (l vacuumLayout) Traits() []string {
	if l.Inverted {
		return []string{"inverted"}
	}
	return nil
}

func (l vacuumLayout) Table() string {
	w := new(strings.Builder)
	if len(l.Tables) > 0 {
		fmt.Fprintf(w, "%5s %11s %6s %12s %10s\n", "layer", "buckets", "load", "lets through", "bytes")
	}
	for i, t := range l.Tables {
		fmt.Fprintf(w, "%5d %11d %5.1f%% %11.3g%% %10d\n", i+1, t.Buckets, 25*float64(t.Fingerprints)/float64(t.Buckets), 100*t.Rate, t.Bytes)
	}
	return w.String()
}

// estimateVacuum is estimateCascade for a cascade of vacuum filters.
func estimateVacuum(info vacuum.Info) loose.Cost {
	switch l := info.Layers; {
	case len(l) == 0 || l[0].Fingerprints == 0:
		return uniform(info.Inverted)
	case len(l) > 1:
		return estimated(fingerprinted(l[0]), fingerprinted(l[1])/l[0].Rate, info.Inverted)
	case info.Inverted: // nothing tells how many were turned away
		return loose.Cost{}
	default:
		return loose.Cost{Revoked: new(whole(fingerprinted(l[0])))}
	}
}

// fingerprinted estimates how many keys it took to give so many distinct fingerprints.
func fingerprinted(l vacuum.LayerInfo) float64 {
	if l.Fingerprints == 0 {
		return 0
	}
	taken := min(l.Rate, 0.99)
	return float64(l.Fingerprints) * -math.Log1p(-taken) / taken
}
