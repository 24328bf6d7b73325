package compare

import (
	"fmt"
	"html"
	"strings"
	"text/tabwriter"
)

// A column is one figure of each row. Less is better in all of them.
type column struct {
	title, verb string
	of          func(Row) *float64
}

func columns() []column {
	return []column{
		{"bytes", "%.0f", func(r Row) *float64 { return new(float64(r.Bytes)) }},
		{"bits a revocation", "%.2f", func(r Row) *float64 { return r.Bits }},
		{"times the bound", "%.2f", func(r Row) *float64 { return r.OfBound }},
		{"delta bytes", "%.0f", func(r Row) *float64 {
			if r.Delta == nil {
				return nil
			}
			return new(float64(*r.Delta))
		}},
		{"build, CPU ms", "%.1f", func(r Row) *float64 { return new(1000 * r.BuildSeconds) }},
		{"lookup, ns", "%.0f", func(r Row) *float64 { return &r.LookupNanos }},
	}
}

func (c column) text(r Row) string {
	if value := c.of(r); value != nil {
		return fmt.Sprintf(c.verb, *value)
	}
	return "-"
}

func (r *Result) heading() string {
	about := map[bool]string{true: "about "}[r.Sampled]
	return fmt.Sprintf("%d revoked of %s%d certificates; the information bound is %s%.0f bytes", r.Revoked, about, r.Certificates, about, r.Bound)
}

// Table returns the result as text.
func (r *Result) Table() string {
	var out strings.Builder
	fmt.Fprintf(&out, "%s\n\n", r.heading())
	w := tabwriter.NewWriter(&out, 0, 0, 2, ' ', tabwriter.AlignRight)
	line := func(first string, cell func(column) string) {
		fmt.Fprint(w, first, "\t")
		for _, c := range columns() {
			fmt.Fprint(w, cell(c), "\t")
		}
		fmt.Fprintln(w)
	}
	line("format", func(c column) string { return c.title })
	for _, row := range r.Rows {
		line(row.Format, func(c column) string { return c.text(row) })
	}
	_ = w.Flush() // a Builder does not fail
	return out.String()
}

// SVG returns the result as a chart with a panel for each column. Bars start at zero.
func (r *Result) SVG() string {
	const margin, across, panelWidth, label, longest, pitch = 20, 3, 300, 70, 150, 24
	panelHeight := 44 + pitch*len(r.Rows)
	var out strings.Builder
	fmt.Fprintf(&out, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %[1]d %[2]d" width="%[1]d" height="%[2]d" role="img" font-family="sans-serif" font-size="13">
<title>Filter formats compared</title>
<style>
.page { fill: #fff } text { fill: #1c2114 } .bar { fill: #8496b0 } .best { fill: #65a30d }
@media (prefers-color-scheme: dark) { .page { fill: #14170f } text { fill: #e8ecdf } }
</style>
<rect class="page" width="100%%" height="100%%"/>
<text x="%[3]d" y="30">%[4]s. Less is better.</text>
`, 2*margin+across*panelWidth, 50+2*panelHeight, margin, html.EscapeString(r.heading()))
	for i, c := range columns() {
		x, y := margin+i%across*panelWidth, 66+i/across*panelHeight
		fmt.Fprintf(&out, `<text x="%d" y="%d" font-weight="bold">%s</text>`+"\n", x, y, c.title)
		least, most := c.extent(r.Rows)
		for _, row := range r.Rows {
			y += pitch
			width, class := 0.0, "bar"
			if value := c.of(row); value != nil && most > 0 {
				if width = longest * *value / most; *value == least {
					class = "best"
				}
			}
			fmt.Fprintf(&out, `<text x="%d" y="%d">%s</text><rect class="%s" x="%d" y="%d" width="%.1f" height="16" rx="2"/><text x="%.1f" y="%d">%s</text>`+"\n",
				x, y, html.EscapeString(row.Format), class, x+label, y-13, width, float64(x+label+6)+width, y, c.text(row))
		}
	}
	return out.String() + "</svg>\n"
}

func (c column) extent(rows []Row) (least, most float64) {
	for i, row := range rows {
		if value := c.of(row); value != nil && i == 0 {
			least, most = *value, *value
		} else if value != nil {
			least, most = min(least, *value), max(most, *value)
		}
	}
	return least, most
}
