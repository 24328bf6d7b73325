// Package manual reads the README and docs/, for the tests that hold them to the code.
package manual

import (
	"regexp"
	"strings"
)

// A Table is the first column of a Markdown table.
type Table struct {
	Heading string
	Cells   []string
}

var firstCell = regexp.MustCompile(`^\| ((?:\\\||[^|])*?) ?\|`)

// Tables returns the tables under a heading, such as "## Config", up to the next
// heading of any level.
func Tables(page, heading string) (tables []Table) {
	_, section, _ := strings.Cut(page, "\n"+heading+"\n")
	section, _, _ = strings.Cut(section, "\n#")
	inTable := false
	for line := range strings.Lines(section) {
		if m := firstCell.FindStringSubmatch(line); m != nil && inTable {
			last := &tables[len(tables)-1]
			last.Cells = append(last.Cells, m[1])
		} else if m != nil {
			tables = append(tables, Table{Heading: m[1]})
		}
		inTable = strings.HasPrefix(line, "|")
	}
	return tables
}
