package main

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

var record = flag.Bool("record", false, "add what is new in the API to testdata/api.txt")

// TestAPI holds the exported packages and the command line to testdata/api.txt,
// which has a line for each thing that a program can rely on, and only grows.
func TestAPI(t *testing.T) {
	t.Parallel()
	const path = "../../testdata/api.txt"
	promised := slices.Collect(strings.Lines(string(st.Must(os.ReadFile(path))(t))))
	present := slices.Concat(packageFeatures(t), commandFeatures())
	for _, line := range promised {
		if !slices.Contains(present, line) {
			t.Errorf("programs may rely on this, and it is lost or changed: %s", line)
		}
	}
	added := slices.DeleteFunc(present, func(line string) bool { return slices.Contains(promised, line) })
	if *record {
		st.Check(t, os.WriteFile(path, []byte(strings.Join(slices.Compact(slices.Sorted(slices.Values(append(promised, added...)))), "")), 0o644))
	} else if len(added) > 0 {
		t.Errorf("if these are to be supported for good, run this test with -record:\n%s", strings.Join(added, ""))
	}
}

func commandFeatures() (lines []string) {
	walk(rootCommand(nil, io.Discard, io.Discard), func(cmd *cobra.Command) {
		lines = append(lines, fmt.Sprintf("command %s\n", cmd.CommandPath()))
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			lines = append(lines, fmt.Sprintf("command %s --%s %s\n", cmd.CommandPath(), f.Name, f.Value.Type()))
		})
	})
	return lines
}

func packageFeatures(t *testing.T) (lines []string) {
	const module = "github.com/limelite-pki/limelite/"
	exports := map[string]string{}
	list := exec.CommandContext(t.Context(), "go", "list", "-export", "-deps", "-f", "{{.ImportPath}} {{.Export}}", ".")
	list.Env = usersEnv
	listed := st.Must(list.Output())(t)
	for line := range strings.Lines(string(listed)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		exports[path] = file
	}
	from := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for path := range exports {
		name, ours := strings.CutPrefix(path, module)
		if !ours || strings.Contains(name, "internal/") || strings.HasPrefix(name, "cmd/") {
			continue
		}
		scope := st.Must(from.Import(path))(t).Scope()
		for _, id := range slices.DeleteFunc(scope.Names(), func(id string) bool { return !token.IsExported(id) }) {
			for _, feature := range features(scope.Lookup(id)) {
				lines = append(lines, fmt.Sprintf("package %s: %s\n", name, feature))
			}
		}
	}
	return lines
}

// spell writes a type without the names of parameters, which are free to change.
func spell(t types.Type) string {
	if sig, ok := t.(*types.Signature); ok {
		bare := func(tuple *types.Tuple) *types.Tuple {
			var vars []*types.Var
			for v := range tuple.Variables() {
				vars = append(vars, types.NewParam(0, nil, "", v.Type()))
			}
			return types.NewTuple(vars...)
		}
		t = types.NewSignatureType(nil, nil, nil, bare(sig.Params()), bare(sig.Results()), sig.Variadic())
	}
	return types.TypeString(t, (*types.Package).Name)
}

func features(o types.Object) (found []string) {
	add := func(words ...string) { found = append(found, strings.TrimSpace(strings.Join(words, " "))) }
	switch o := o.(type) {
	case *types.Const:
		add("const", o.Name(), spell(o.Type()), "=", o.Val().ExactString())
	case *types.Var:
		add("var", o.Name(), spell(o.Type()))
	case *types.Func:
		add("func", o.Name(), spell(o.Type()))
	case *types.TypeName:
		if types.Comparable(o.Type()) {
			add("type", o.Name(), "is comparable")
		}
		switch under := o.Type().Underlying().(type) {
		case *types.Struct:
			add("type", o.Name(), "struct")
			for i := range under.NumFields() {
				if f := under.Field(i); f.Exported() {
					add("field", o.Name()+"."+f.Name(), spell(f.Type()), under.Tag(i))
				}
			}
		case *types.Interface: // on one line, since a new method breaks those who implement it
			var names []string
			for m := range under.Methods() {
				names = append(names, m.Name())
			}
			add("type", o.Name(), "interface of", strings.Join(names, ", "))
		default:
			add("type", o.Name(), spell(under))
		}
		byValue := types.NewMethodSet(o.Type())
		for _, receiver := range []types.Type{o.Type(), types.NewPointer(o.Type())} {
			for m := range types.NewMethodSet(receiver).Methods() {
				if f := m.Obj(); f.Exported() && (receiver == o.Type() || byValue.Lookup(f.Pkg(), f.Name()) == nil) {
					add("method", "("+spell(receiver)+")", f.Name(), spell(f.Type()))
				}
			}
		}
	}
	return found
}
