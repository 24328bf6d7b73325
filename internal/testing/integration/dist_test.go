//go:build integration

package integration_test

import (
	"crypto/tls"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A builder is a shell with no limelite yet, and a git repository "origin" whose
// one commit is this checkout as it stands.
type builder struct {
	*shell
	goEnv string // a line that shares the caches of the go command that runs the test
}

func newBuilder(t *testing.T) builder {
	b := builder{shell: &shell{t, t.TempDir()}, goEnv: "export"}
	for _, name := range []string{"GOCACHE", "GOMODCACHE", "GOPROXY", "GOSUMDB", "GOTOOLCHAIN", "GOFLAGS", "CGO_ENABLED"} {
		value := st.Must(exec.CommandContext(t.Context(), "go", "env", name).Output())(t)
		b.goEnv += fmt.Sprintf(" %s=%q", name, strings.TrimSpace(string(value)))
	}
	b.run(0, "", fmt.Sprintf(`git init -q origin; cd origin
		git --work-tree %q add -A
		git -c user.name=test -c user.email=test@example.com commit -qm snapshot`, st.Must(filepath.Abs("../../.."))(t)))
	return b
}

func (b builder) build(want, script string) string {
	b.t.Helper()
	return b.run(0, want, b.goEnv+"\n"+script)
}

func TestDist(t *testing.T) {
	b := newBuilder(t)
	// Windows is the one other system for which the code differs.
	const dist = "make dist SYSTEMS='linux/amd64 windows/amd64'"
	b.build("", "git clone -q file://$PWD/origin one; cd one; "+dist)
	b.build("", `umask 077; git clone -q file://$PWD/origin "else where"; cd "else where"
		echo stray > .git/info/exclude; touch docs/stray
		TZ=Asia/Tokyo GOAMD64=v3 GOFLAGS=-tags=purego `+dist)
	b.run(0, "windows-amd64.zip: OK", `cd "else where/dist"; sha256sum -c ../../one/dist/SHA256SUMS`)

	commit := strings.TrimSpace(b.run(0, "", "git -C origin rev-parse --short=12 HEAD"))
	b.run(0, commit, `mkdir far; tar -C far --strip-components 1 -xzf one/dist/*.tar.gz; rm -rf one "else where"; far/limelite version`)
	b.run(0, "filippo.io/age", "cd far; test -f docs/start/tutorial.md; test -f LICENSE; cat THIRD-PARTY-LICENSES")
	b.run(0, "The auditor names the serial", "cd far; ./limelite demo --certs 500 --days 1")
}

func TestGoInstall(t *testing.T) {
	b := newBuilder(t)
	b.build("", "git clone -q file://$PWD/origin clone; (cd clone; GOBIN=$HOME/bin go install ./cmd/limelite); rm -rf clone")
	b.run(0, "The auditor names the serial", "limelite demo --certs 500 --days 1")
}

// outsider is a program that knows only the client's package comment.
const outsider = `package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"

	"github.com/limelite-pki/limelite/client"
)

func main() {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile("root.pem")))
	checker := must(client.NewChecker(context.Background(), "db", client.CheckerOptions{
		Options: client.Options{Policy: must(os.ReadFile("D/policy")), Source: "D/public"},
	}))
	defer checker.Close()
	web := must(checker.HTTPClient(&http.Client{Transport: &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots, ServerName: "www.example.com"},
	}}))
	for _, url := range os.Args[1:] {
		resp, err := web.Get(url)
		if refusal, ok := errors.AsType[*client.RevocationError](err); ok {
			fmt.Println(refusal.Status, refusal.Reason == client.ReasonNotCovered)
		} else {
			fmt.Println(must(resp, err).StatusCode)
		}
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}
`

func TestAnotherModule(t *testing.T) {
	b := newBuilder(t)
	b.write("app/main.go", []byte(outsider))
	linked := b.build("github.com/cloudflare/circl", `git clone -q origin limelite; cd app
		go mod init example.com/app; cp ../limelite/go.sum .
		go mod edit -require github.com/limelite-pki/limelite@v0.0.0 -replace github.com/limelite-pki/limelite=../limelite
		go build -mod=mod -o ../bin/app; go -C ../limelite build -o ../bin ./cmd/limelite; go version -m ../bin/app`)
	if strings.Contains(linked, "tessera") {
		t.Errorf("the program links the log's server:\n%s", linked)
	}

	now := time.Now()
	ca := simpki.NewCA("Example CA", nil, now)
	var sites []string
	for range 3 {
		site := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
		site.TLS = &tls.Config{Certificates: []tls.Certificate{ca.Issue(now.Add(-time.Hour), simpki.Day).TLS()}}
		site.Config.ErrorLog = log.New(t.Output(), "", 0)
		site.StartTLS()
		defer site.Close()
		sites = append(sites, site.URL)
	}
	issued := ca.Issued[len(ca.Issued)-3:]
	issued[1].Revoke(now.Add(-time.Minute), simpki.KeyCompromise)
	b.write("root.pem", simpki.PEM(ca.Self))
	b.write("pki/issued.pem", simpki.PEM(issued[0], issued[1], ca.Self))
	b.write("pki/ca.crl", ca.CRL(now, simpki.Day))
	b.run(0, "200\nrevoked false\nunknown true\n", "limelite init --dir D --origin example.com/app; limelite publish --dir D pki; app "+strings.Join(sites, " "))
}

// TestUnits has systemd read the sample units, and limelite their command lines.
func TestUnits(t *testing.T) {
	s := newShell(t)
	units := st.Must(filepath.Abs("../../../packaging/systemd"))(t)
	if out := s.run(0, "", fmt.Sprintf(`cp -r %q units; sed -i "s|/usr/local/bin|$PWD/bin|" units/*.service
		systemd-analyze verify units/*.service units/*.timer`, units)); strings.Contains(out, "limelite") {
		t.Errorf("systemd complains:\n%s", out)
	}
	services := st.Must(filepath.Glob(filepath.Join(units, "*.service")))(t)
	if len(services) == 0 {
		t.Fatal("no units")
	}
	for _, path := range services {
		_, line, _ := strings.Cut(string(st.Must(os.ReadFile(path))(t)), "ExecStart=/usr/local/bin/")
		line, _, _ = strings.Cut(line, "\n")
		// With its flags and arguments accepted, it gets as far as its first file.
		if out := s.run(2, "", "SOURCE=. RECORDS=. QUEUE=tls://127.0.0.1; "+strings.ReplaceAll(line, "/etc/limelite/", "etc/")); !strings.Contains(out, "no such file") && !strings.Contains(out, "limelite init") {
			t.Errorf("%s: %s", filepath.Base(path), out)
		}
	}
}
