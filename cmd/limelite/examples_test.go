package main

import (
	"go/ast"
	"go/doc"
	"go/parser"
	"go/token"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// TestEachPublicPackageHasAnExample asks for one that go test runs, and that an
// outside program could copy.
func TestEachPublicPackageHasAnExample(t *testing.T) {
	t.Parallel()
	list := exec.CommandContext(t.Context(), "go", "list", "-f", `{{if ne .Name "main"}}{{.ImportPath}} {{.Dir}}{{end}}`, "../../...")
	list.Env = usersEnv
	public := 0
	for line := range strings.Lines(string(st.Must(list.Output())(t))) {
		path, dir, _ := strings.Cut(strings.TrimSpace(line), " ")
		if strings.Contains(path+"/", "/internal/") {
			continue
		}
		public++
		tests := st.Must(filepath.Glob(filepath.Join(dir, "*_test.go")))(t)
		if !slices.ContainsFunc(tests, func(file string) bool { return hasPublicExample(t, file) }) {
			t.Errorf("%s has no Example with an Output, in a file of a _test package that imports nothing internal", path)
		}
	}
	if public == 0 {
		t.Error("go list found no public package")
	}
}

func hasPublicExample(t *testing.T, path string) bool {
	file := st.Must(parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments))(t)
	internal := slices.ContainsFunc(file.Imports, func(i *ast.ImportSpec) bool { return strings.Contains(i.Path.Value, "/internal/") })
	runs := slices.ContainsFunc(doc.Examples(file), func(e *doc.Example) bool { return e.Output != "" })
	return strings.HasSuffix(file.Name.Name, "_test") && !internal && runs
}
