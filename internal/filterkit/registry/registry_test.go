package registry

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/filterkit/loose"
	"github.com/limelite-pki/limelite/internal/filterkit/params"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
)

func repository() fs.FS { return os.DirFS("../../..") }

// An excuse lets the files whose paths start with a prefix name some formats.
// None of them has to change when a format is added.
type excuse struct{ prefix, formats, reason string }

func excuses() []excuse {
	return []excuse{
		{"internal/tools/export/", "clubcard", "upki and Firefox read no other format"},
		{"internal/tools/tune/", "cascade", "it searches for the parameters of a cascade"},
		{"internal/filterkit/params/", "cascade", "the parameter file is a cascade's"},
		{"publisher/parameters.go", "cascade", "a message about that file"},
		{"cmd/limelite/publish.go", "cascade", "the help of the flag for that file"},
		{"internal/server/web/releases.go", "cascade", "the label of that file"},
		{"cmd/limelite/filter", "clubcard cascade", "help and examples about Mozilla's files, and the default of --format, which is fixed"},
		{"internal/publish/config/", "clubcard cascade", "examples in the comments of a new config"},
		{"internal/demo/", "clubcard cascade", "the demo tells a story about these two"},
		{"filter/vacuum/", "cascade", "its filter is a kind of cascade"},
	}
}

func mayName(path, format string) bool {
	return strings.HasPrefix(path, "filter/"+format+"/") || strings.HasPrefix(path, "internal/filterkit/registry/") ||
		slices.ContainsFunc(excuses(), func(e excuse) bool {
			return strings.HasPrefix(path, e.prefix) && slices.Contains(strings.Fields(e.formats), format)
		})
}

func isProduct(path string) bool {
	return strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") &&
		!strings.HasPrefix(path, "internal/testing/") && !strings.HasPrefix(path, "internal/dev/")
}

// An import path is a string too, so this also finds who imports a format's package.
func TestOnlyTheTableNamesAFormat(t *testing.T) {
	name := regexp.MustCompile(`\b(` + strings.Join(Preferred(), "|") + `)s?\b`)
	allowed := map[string]bool{}
	err := fs.WalkDir(repository(), ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !isProduct(path) {
			return err
		}
		for _, literal := range stringsOf(t, path) {
			for _, m := range name.FindAllStringSubmatch(strings.ToLower(literal), -1) {
				if mayName(path, m[1]) {
					allowed[m[1]] = true
				} else {
					t.Errorf("%s names the format %s in %.60q: ask the registry", path, m[1], literal)
				}
			}
		}
		return nil
	})
	if err != nil || len(allowed) != len(Entries()) {
		t.Errorf("found the formats %v in their own places: %v", allowed, err)
	}
}

func stringsOf(t *testing.T, path string) (all []string) {
	t.Helper()
	source, err := fs.ReadFile(repository(), path)
	if err != nil {
		t.Fatal(err)
	}
	file, err := parser.ParseFile(token.NewFileSet(), path, source, parser.SkipObjectResolution)
	if err != nil {
		t.Fatal(err)
	}
	for node := range ast.Preorder(file) {
		if literal, ok := node.(*ast.BasicLit); ok && literal.Kind == token.STRING {
			value, _ := strconv.Unquote(literal.Value) // the parser has checked it
			all = append(all, value)
		}
	}
	return all
}

// The page's style sheet is static, so it cannot go by the table.
func TestEachFormatHasAColour(t *testing.T) {
	style, err := fs.ReadFile(repository(), "internal/server/web/static/style.css")
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range Preferred() {
		if !strings.Contains(string(style), "\n."+name+" {") {
			t.Errorf("style.css has no class %s for the charts", name)
		}
	}
}

// A new entry that lacks a part, or whose magic another has, fails here.
func TestEachEntryReadsWhatItWrites(t *testing.T) {
	u := filtertest.Window(0, 3000, 30)
	for _, e := range Entries() {
		if e.Noun == "" || e.DeltaSuffix == "" {
			t.Errorf("%s has the noun %q and the suffix %q", e.Name(), e.Noun, e.DeltaSuffix)
		}
		for _, encode := range []Encoder{e.Encode, e.EncodeV3} {
			if encode == nil {
				continue
			}
			full, delta, err := encode(t.Context(), u, Options{Delta: true, Parameters: params.Default().Marshal()})
			if err != nil {
				t.Fatal(err)
			}
			if _, err := Sniff(delta); err != nil {
				t.Errorf("the loose delta of a %s: %v", e.Name(), err)
			}
			checkFull(t, e, u.Blocks[0], full)
		}
	}
}

func checkFull(t *testing.T, e Entry, b filter.Block, full []byte) {
	t.Helper()
	f, err := Sniff(full)
	if err != nil {
		t.Fatal(err)
	}
	if d := f.Describe(); d.Format != e.Name() || (d.Pooled == "") == (d.Issuers == nil) {
		t.Errorf("a %s is described as %+v", e.Name(), d)
	}
	for serial := range b.Revoked.All() {
		if got := f.Ask(b.Issuer, serial, nil); got != loose.Revoked {
			t.Fatalf("a %s has the verdict %d on a revoked key", e.Name(), got)
		}
	}
	built, err := e.Format.Build(t.Context(), filtertest.Window(100, 3100, 30), full)
	if err != nil {
		t.Fatal(err)
	}
	_, err = Sniff(built.Delta)
	if refused := err != nil && strings.Contains(err.Error(), "no answers of its own"); refused == e.Format.Layered() {
		t.Errorf("a release's delta of a %s: %v", e.Name(), err)
	}
}

func TestOnlyATunableFormatItselfHasATuner(t *testing.T) {
	type wrapper struct{ filter.Format }
	for _, e := range Entries() {
		if (TunerOf(e.Format) != nil) != slices.Contains(Tunable(), e.Name()) || TunerOf(wrapper{e.Format}) != nil {
			t.Errorf("%s has the wrong tuner", e.Name())
		}
	}
}
