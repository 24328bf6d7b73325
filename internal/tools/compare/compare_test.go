package compare_test

import (
	"encoding/binary"
	"encoding/json"
	"encoding/xml"
	"math"
	"math/big"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	"github.com/limelite-pki/limelite/internal/tools/compare"
)

// universe has n certificates. The first so many are revoked, and the last of those are fresh.
func universe(n, revoked, fresh int) *filter.Universe {
	var b filter.Block
	var all filter.Serials
	for i := range n {
		serial := binary.BigEndian.AppendUint32(nil, uint32(i))
		if all = all.Append(serial); i < revoked {
			b.Revoked = b.Revoked.Append(serial)
		}
		if revoked-fresh <= i && i < revoked {
			b.Fresh = b.Fresh.Append(serial)
		}
	}
	b.Parts = []filter.Part{filter.PartOf(all)}
	return &filter.Universe{Blocks: []filter.Block{b}}
}

func run(t *testing.T, now, before *filter.Universe) (*compare.Result, error) {
	return compare.Job{Formats: registry.Formats(), Now: now, Before: before, Runs: 1, Progress: func(string, int64, int64) {}}.Run(t.Context())
}

func TestFigures(t *testing.T) {
	now := universe(20_000, 1000, 10)
	r := st.Must(run(t, now, universe(20_000, 990, 0)))(t)
	bits := new(big.Int).Binomial(20_000, 1000).BitLen()
	if r.Certificates != 20_000 || r.Revoked != 1000 || math.Abs(8*r.Bound-float64(bits)) > 1 || len(r.Rows) != 3 {
		t.Fatalf("%+v, want a bound of %d bits", r, bits)
	}
	for i, row := range r.Rows {
		size := len(st.Must(registry.Formats()[i].Build(t.Context(), now, nil))(t).Full)
		if row.Bytes != size || *row.Bits != float64(size)*8/1000 || *row.OfBound < 1 || *row.OfBound > 3 || *row.Delta <= 0 || *row.Delta > size/2 {
			t.Errorf("%s of %d bytes: %s", row.Format, size, st.Must(json.Marshal(row))(t))
		}
	}
}

func TestFiguresThatMeanNothing(t *testing.T) {
	_, err := run(t, universe(0, 0, 0), nil)
	st.WantError(t, err, "no certificate")
	for _, revoked := range []int{0, 5} {
		r := st.Must(run(t, universe(5, revoked, 0), nil))(t)
		st.Must(json.Marshal(r))(t) // which refuses what is not a number
		var chart struct {
			Bars []struct{} `xml:"rect"`
		}
		st.Check(t, xml.Unmarshal([]byte(r.SVG()), &chart))
		if row := r.Rows[0]; row.OfBound != nil || row.Delta != nil || (row.Bits == nil) != (revoked == 0) || len(chart.Bars) != 1+6*3 {
			t.Errorf("%d revoked: %+v, with %d bars", revoked, row, len(chart.Bars))
		}
		if text := r.Table() + r.SVG(); strings.Contains(text, "NaN") || strings.Contains(text, "Inf") {
			t.Error(text)
		}
	}
}
