package layout

import (
	"maps"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// Other programs embed these two packages, and take on all that they link.
func TestEmbeddedRolesLinkLittle(t *testing.T) {
	heavy := []string{"tessera", "trillian", "grpc", "nats", "minio", "gocloud", "aws", "opentelemetry", "filippo.io/age", module + "publisher"}
	for _, role := range []struct {
		name       string
		maxModules int
		banned     []string
	}{
		{"client", 14, append([]string{module + "logserver"}, heavy...)},
		{"logserver", 20, heavy},
	} {
		packages, modules := linked(t, role.name)
		if !slices.Contains(packages, module+"formats") || !slices.Contains(modules, "golang.org/x/mod") {
			t.Fatalf("go list gives %s the packages %v of the modules %v", role.name, packages, modules)
		}
		t.Logf("%s links %d modules", role.name, len(modules))
		if len(modules) > role.maxModules {
			t.Errorf("%s links %d modules, want at most %d: %v", role.name, len(modules), role.maxModules, modules)
		}
		for _, p := range packages {
			if slices.ContainsFunc(role.banned, func(word string) bool { return strings.Contains(p, word) }) {
				t.Errorf("%s links %s", role.name, p)
			}
		}
	}
}

// linked returns the packages that one of ours links, apart from the standard
// library, and their modules, ours among them.
func linked(t *testing.T, name string) (packages, modules []string) {
	t.Helper()
	const format = "{{if .Module}}{{.ImportPath}} {{.Module.Path}}{{end}}"
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", "-f", format, module+name).Output()
	if err != nil {
		t.Fatalf("go list of %s: %v", name, err)
	}
	seen := map[string]bool{}
	for line := range strings.Lines(string(out)) {
		if p, m, ok := strings.Cut(strings.TrimSpace(line), " "); ok {
			packages = append(packages, p)
			seen[m] = true
		}
	}
	return packages, slices.Sorted(maps.Keys(seen))
}
