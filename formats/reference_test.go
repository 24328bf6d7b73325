package formats

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/manual"
)

func TestReferenceHasEveryPolicyLine(t *testing.T) {
	page, err := os.ReadFile("../docs/reference/commands.md")
	if err != nil {
		t.Fatal(err)
	}
	var documented, lines []string
	for _, table := range manual.Tables(string(page), "## Policy") {
		for _, cell := range table.Cells {
			documented = append(documented, strings.NewReplacer("`", "", `\|`, "|").Replace(cell))
		}
	}
	for keyword, rule := range (&policyParser{Policy: new(Policy)}).grammar() {
		lines = append(lines, strings.Split(keyword+" "+rule.usage, ", or: ")...)
	}
	slices.Sort(lines)
	if slices.Sort(documented); !slices.Equal(documented, lines) {
		t.Errorf("docs/reference/commands.md has the lines\n%q\nand the parser has\n%q", documented, lines)
	}
}
