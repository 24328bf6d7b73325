package formats

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/manual"
)

func TestReferenceHasEveryPolicyLine(t *testing.T) {
	var lines []string
	for keyword, rule := range (&policyParser{Policy: new(Policy)}).grammar() {
		lines = append(lines, strings.Split(keyword+" "+rule.usage, ", or: ")...)
	}
	slices.Sort(lines)
	for _, name := range []string{"docs/reference/commands.md", "docs/spec/formats.md"} {
		page, err := os.ReadFile("../" + name)
		if err != nil {
			t.Fatal(err)
		}
		var documented []string
		for _, table := range manual.Tables(string(page), "## Policy") {
			for _, cell := range table.Cells {
				documented = append(documented, strings.NewReplacer("`", "", `\|`, "|").Replace(cell))
			}
		}
		if slices.Sort(documented); !slices.Equal(documented, lines) {
			t.Errorf("%s has the lines\n%q\nand the parser has\n%q", name, documented, lines)
		}
	}
}
