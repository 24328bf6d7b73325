package main

import (
	"bytes"
	"debug/buildinfo"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

// contents returns the files of t's archive. The manual is what git tracks, so
// that a stray file stays out.
func (t target) contents(program []byte, info *buildinfo.BuildInfo) ([]file, error) {
	notices, err := t.notices(info)
	if err != nil {
		return nil, err
	}
	files := []file{{"limelite", 0o755, program}, {"THIRD-PARTY-LICENSES", 0o644, notices}}
	if t.os == "windows" {
		files[0].name += ".exe"
	}
	tracked, err := t.run("git", "ls-files", "-z", "README.md", "LICENSE", "docs", "packaging")
	if err != nil {
		return nil, err
	}
	for name := range strings.SplitSeq(strings.TrimSuffix(tracked, "\x00"), "\x00") {
		data, err := os.ReadFile(filepath.FromSlash(name))
		if err != nil {
			return nil, err
		}
		files = append(files, file{name, 0o644, data})
	}
	return files, nil
}

// notices returns the licence of each module that is linked into the program.
// Most of them demand that it travels with the binary.
func (t target) notices(info *buildinfo.BuildInfo) ([]byte, error) {
	args := []string{"list", "-m", "-f", "{{.Path}} {{.Version}}\t{{.Dir}}"}
	for _, module := range info.Deps {
		args = append(args, module.Path)
	}
	modules, err := t.run("go", args...)
	if err != nil {
		return nil, err
	}
	legal := regexp.MustCompile(`(?i)^(licen[sc]e|unlicense|copying|notice|patents)([-.]|$)`)
	var out bytes.Buffer
	fmt.Fprintln(&out, "Limelite holds code from these modules. Go's own library has the licence of golang.org/x/sys.")
	for line := range strings.Lines(modules) {
		module, dir, _ := strings.Cut(strings.TrimSpace(line), "\t")
		entries, err := os.ReadDir(dir)
		if err != nil {
			return nil, err
		}
		before := out.Len()
		for _, e := range entries {
			if e.IsDir() || !legal.MatchString(e.Name()) || filepath.Ext(e.Name()) == ".go" {
				continue
			}
			text, err := os.ReadFile(filepath.Join(dir, e.Name()))
			if err != nil {
				return nil, err
			}
			fmt.Fprintf(&out, "\n==== %s: %s\n\n%s", module, e.Name(), text)
		}
		if out.Len() == before {
			return nil, fmt.Errorf("%s has no licence file", module)
		}
	}
	return out.Bytes(), nil
}
