package registry

import (
	"context"
	"fmt"
	"math"
	"strings"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/filter/cascade"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
)

// cascadeNoun is the word for a cascade of any kind of layer.
const cascadeNoun = "cascade"

func cascadeEntry() Entry {
	return Entry{
		Format:      cascade.Format{},
		Default:     true,
		Noun:        cascadeNoun,
		Tuner:       cascadeTuner,
		Encode:      encodeCascade,
		DeltaSuffix: stashSuffix,
		Magic:       []string{"\x01\x00", "\x02\x00"}, // the version, as a u16
		Open:        openCascade,
		DeltaMagic:  "CXD",
	}
}

func cascadeTuner(f filter.Format) Tuner {
	c, ok := f.(cascade.Format)
	if !ok {
		return nil
	}
	return func(parameters []byte) (filter.Format, error) { return c.WithParameters(parameters) }
}

func encodeCascade(ctx context.Context, u *filter.Universe, o Options) (full, stash []byte, err error) {
	format, err := cascade.Format{Compact: true}.WithParameters(o.Parameters)
	if err != nil {
		return nil, nil, err
	}
	return encodeWithStash(ctx, format, u)
}

func openCascade(data []byte) (loose.File, error) {
	c, err := cascade.Parse(data)
	if err != nil {
		return loose.File{}, err
	}
	return loose.Plain(c, loose.Good, func() loose.Description { return describeCascade(c.Info()) }), nil
}

func describeCascade(info cascade.Info) loose.Description {
	layout := cascadeLayout{HashMode: info.HashMode, Inverted: info.Inverted}
	for _, l := range info.Layers {
		layout.Layers = append(layout.Layers, bloomLayer(l))
	}
	return loose.Description{
		Format:    cascade.Format{}.Name(),
		Version:   info.Version,
		Estimated: true,
		Pooled:    cascadeNoun,
		Total:     estimateCascade(info),
		Layout:    layout,
	}
}

type cascadeLayout struct {
	Layers   []bloomLayer `json:"layers,omitempty"`
	HashMode int          `json:"hash_mode,omitempty"`
	Inverted bool         `json:"inverted,omitempty"`
}

type bloomLayer struct {
	Bits   uint32 `json:"bits"`
	Probes uint32 `json:"probes"`
	Ones   uint32 `json:"ones"`
	Bytes  int    `json:"bytes"`
}

func (l cascadeLayout) Traits() (traits []string) {
	if l.HashMode != 0 {
		traits = append(traits, fmt.Sprint("hash mode ", l.HashMode))
	}
	if l.Inverted {
		traits = append(traits, "inverted")
	}
	return traits
}

func (l cascadeLayout) Table() string {
	w := new(strings.Builder)
	if len(l.Layers) > 0 {
		fmt.Fprintf(w, "%5s %11s %6s %6s %10s\n", "layer", "bits", "probes", "ones", "bytes")
	}
	for i, b := range l.Layers {
		fmt.Fprintf(w, "%5d %11d %6d %5.1f%% %10d\n", i+1, b.Bits, b.Probes, 100*float64(b.Ones)/float64(b.Bits), b.Bytes)
	}
	return w.String()
}

// estimateCascade works the counts back from the top two layers. A layer's
// share of ones tells how many keys it holds, and how likely it is to let
// another key through into the next.
func estimateCascade(info cascade.Info) loose.Cost {
	layers, inverted := info.Layers, info.Inverted
	// A layer that matches everything only swaps the two classes.
	for len(layers) > 0 && layers[0].Probes == 0 {
		layers, inverted = layers[1:], !inverted
	}
	if len(layers) == 0 || layers[0].Ones == 0 {
		return uniform(inverted)
	}
	members := held(layers[0])
	if len(layers) == 1 || layers[1].Probes == 0 { // nothing tells how many were turned away
		if inverted {
			return loose.Cost{}
		}
		return loose.Cost{Revoked: new(whole(members))}
	}
	through := math.Pow(float64(layers[0].Ones)/float64(layers[0].Bits), float64(layers[0].Probes))
	return estimated(members, held(layers[1])/max(through, 1.0/maxEstimate), inverted)
}

// held inverts ones = m(1 - e^(-kn/m)). A full layer counts as nearly full.
func held(l cascade.LayerInfo) float64 {
	m := float64(l.Bits)
	return -m / float64(l.Probes) * math.Log1p(-min(float64(l.Ones), m-0.5)/m)
}
