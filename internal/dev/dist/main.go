// Dist builds the release archives and their checksums. Run it from the root of
// a checkout, as "make dist".
//
// The same commit and the same Go give the same bytes on any machine: the build
// takes nothing from the environment, and an archive has no owner, and no time
// but the commit's.
package main

import (
	"bytes"
	"crypto/sha256"
	"debug/buildinfo"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

func main() {
	out := flag.String("out", "dist", "the `folder` to write to")
	systems := flag.String("systems", "linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64", "the systems to build for")
	flag.Parse()
	log.SetFlags(0)
	if err := run(*out, strings.Fields(*systems)); err != nil {
		log.Fatal("dist: ", err)
	}
}

func run(out string, systems []string) error {
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, system := range systems {
		goos, goarch, _ := strings.Cut(system, "/")
		name, archive, err := pack(target{goos, goarch})
		if err != nil {
			return fmt.Errorf("%s: %w", system, err)
		}
		if err := os.WriteFile(filepath.Join(out, name), archive, 0o644); err != nil {
			return err
		}
		fmt.Println(filepath.Join(out, name))
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(archive), name)
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums.Bytes(), 0o644)
}

// A target is a system to build for.
type target struct{ os, arch string }

// pack returns the archive for t, and its name.
func pack(t target) (name string, archive []byte, err error) {
	program, err := t.build()
	if err != nil {
		return "", nil, err
	}
	info, err := buildinfo.Read(bytes.NewReader(program))
	if err != nil {
		return "", nil, err
	}
	committed, err := commitTime(info)
	if err != nil {
		return "", nil, err
	}
	files, err := t.contents(program, info)
	if err != nil {
		return "", nil, err
	}
	slices.SortFunc(files, func(a, b file) int { return strings.Compare(a.name, b.name) })
	folder := fmt.Sprintf("limelite-%s-%s-%s", info.Main.Version, t.os, t.arch)
	if t.os == "windows" {
		archive, err = zipped(folder, files, committed)
		return folder + ".zip", archive, err
	}
	archive, err = tarred(folder, files, committed)
	return folder + ".tar.gz", archive, err
}

func (t target) build() ([]byte, error) {
	dir, err := os.MkdirTemp("", "limelite-dist")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "program")
	if _, err := t.run("go", "build", "-trimpath", "-buildvcs=true", "-ldflags=-s -w", "-o", path, "./cmd/limelite"); err != nil {
		return nil, err
	}
	return os.ReadFile(path)
}

// run returns the output of a command, with every setting that could change a
// byte of the program pinned. An empty value would let "go env -w" show through.
func (t target) run(name string, args ...string) (string, error) {
	cmd := exec.Command(name, args...)
	cmd.Stderr = os.Stderr
	cmd.Env = append(os.Environ(), "GOOS="+t.os, "GOARCH="+t.arch, "CGO_ENABLED=0",
		"GOFLAGS=-mod=readonly", "GOWORK=off", "GOAMD64=v1", "GOARM64=v8.0", "GOFIPS140=off")
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", name, args[0], err)
	}
	return string(out), nil
}

func commitTime(info *buildinfo.BuildInfo) (committed time.Time, err error) {
	err = errors.New("the source is not a git checkout, so the archive has no version or date")
	for _, s := range info.Settings {
		switch s.Key {
		case "GOEXPERIMENT":
			return time.Time{}, fmt.Errorf("others could not reproduce a build with GOEXPERIMENT=%s", s.Value)
		case "vcs.time":
			committed, err = time.Parse(time.RFC3339, s.Value)
		}
	}
	return committed, err
}
