package web

import (
	"fmt"
	"math"
	"slices"

	"github.com/limelite-pki/limelite/internal/filterkit/registry"
)

// chartLength is how many releases the charts show.
const chartLength = 24

// sizes is the charts of the latest releases, and the same figures as a table.
type sizes struct {
	Channel     string
	Formats     []string
	Rows        []sizeRow // newest first
	Full, Delta chart
	Unbounded   string // why the newest release that lacks a bound does
}

type sizeRow struct {
	entry
	Full, Delta []int64 // for each format; zero if there is none
	Bound       bound
}

// A chart has its x in percent and its y in pixels, so that it fits any width
// and its text keeps its size.
type chart struct {
	Title  string
	Grid   []mark
	Labels []mark
	Bars   []mark
	Bounds []mark
}

type mark struct {
	X, X2, Width string
	Y, Height    float64
	Class, Text  string
}

const plotTop, plotBottom = 20, 170

func (s *site) sizes(v *visit) *sizes {
	entries, _ := s.releasesFrom(v, v.last.Number, chartLength) // the list of releases tells of one that is lost
	z := &sizes{Channel: charted(v.last).Name, Formats: registry.Preferred()}
	z.Formats = slices.DeleteFunc(z.Formats, func(format string) bool {
		return !slices.ContainsFunc(entries, func(e entry) bool { f, _ := e.Filter(z.Channel, format); return !f.Full.IsZero() })
	})
	for _, e := range entries {
		row := sizeRow{entry: e}
		for _, format := range z.Formats {
			f, _ := e.Filter(z.Channel, format)
			row.Full, row.Delta = append(row.Full, f.Full.Size), append(row.Delta, f.Download().Size)
		}
		if row.Bound.Missing = "it is of another channel"; charted(e.Release).Name == z.Channel {
			row.Bound = s.bound(v, e.Release)
		}
		if z.Rows = append(z.Rows, row); z.Unbounded == "" && row.Bound.Missing != "" {
			z.Unbounded = fmt.Sprintf("It is left out for release %d: %s.", e.Number, row.Bound.Missing)
		}
	}
	z.Full = z.draw("Full filter", func(r sizeRow) ([]int64, *bound) {
		if r.Bound.Missing != "" {
			return r.Full, nil
		}
		return r.Full, &r.Bound
	})
	z.Delta = z.draw("Delta", func(r sizeRow) ([]int64, *bound) { return r.Delta, nil })
	return z
}

func (z *sizes) draw(title string, of func(sizeRow) ([]int64, *bound)) chart {
	c := chart{Title: title}
	var most float64
	for _, row := range z.Rows {
		values, b := of(row)
		for _, value := range values {
			most = max(most, float64(value))
		}
		if b != nil {
			most = max(most, float64(b.Bytes))
		}
	}
	if most == 0 {
		return c
	}
	step := gridStep(most)
	top := math.Ceil(most/step) * step
	y := func(value float64) float64 { return math.Round(10*(plotBottom-(plotBottom-plotTop)*value/top)) / 10 }
	for value := 0.0; value <= top; value += step {
		c.Grid = append(c.Grid, mark{Y: y(value), Text: size(int64(value))})
	}
	percent := func(x float64) string { return fmt.Sprintf("%.2f%%", x) }
	slot := 100 / float64(max(len(z.Rows), 4))
	width := 0.7 * slot / float64(len(z.Formats))
	for age, row := range z.Rows {
		left := float64(len(z.Rows)-1-age) * slot
		values, b := of(row)
		for i, value := range values {
			if value > 0 {
				at := min(y(float64(value)), plotBottom-1)
				c.Bars = append(c.Bars, mark{
					X: percent(left + 0.15*slot + float64(i)*width), Width: percent(0.92 * width), Y: at, Height: math.Round(10*(plotBottom-at)) / 10,
					Class: z.Formats[i], Text: fmt.Sprintf("Release %d, %s: %s", row.Number, z.Formats[i], size(value)),
				})
			}
		}
		if b != nil {
			c.Bounds = append(c.Bounds, mark{
				X: percent(left + 0.05*slot), X2: percent(left + 0.95*slot), Y: y(float64(b.Bytes)),
				Text: fmt.Sprintf("Release %d, bound: %s%s", row.Number, b.About, size(b.Bytes)),
			})
		}
		if age%((len(z.Rows)+5)/6) == 0 {
			c.Labels = append(c.Labels, mark{X: percent(left + slot/2), Text: fmt.Sprint(row.Number)})
		}
	}
	return c
}

// gridStep returns the least of 1, 2, 5, 10, 20… that reaches most in four steps.
func gridStep(most float64) float64 {
	for power := 1.0; ; power *= 10 {
		for _, step := range []float64{power, 2 * power, 5 * power} {
			if 4*step >= most {
				return step
			}
		}
	}
}
