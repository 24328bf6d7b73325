package main

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	"github.com/limelite-pki/limelite/internal/testing/pace"
	_ "github.com/limelite-pki/limelite/internal/testing/stagetest" // for quiet logs
)

func TestMain(m *testing.M) {
	testscript.Main(ownHome{m}, map[string]func(){"limelite": main})
}

// usersEnv is the environment before ownHome changes it.
var usersEnv = os.Environ()

// ownHome keeps the commands that tests run out of the user's config folder.
type ownHome struct{ *testing.M }

func (m ownHome) Run() int {
	home, err := os.MkdirTemp("", "limelite-home")
	for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData"} {
		err = errors.Join(err, os.Setenv(name, home))
	}
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(home) }()
	return m.M.Run()
}

// TestScripts runs each user story in testdata/script.
func TestScripts(t *testing.T) {
	pace.Long(t)
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script",
		Setup: func(env *testscript.Env) error {
			env.Setenv("HOME", filepath.Join(env.WorkDir, "home"))
			env.Setenv("AppData", filepath.Join(env.WorkDir, "home"))
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"status": status, "pki": writePKI, "loopbackcert": loopbackCert, "port": port, "await": await, "eventually": eventually,
		},
	})
}

// status runs a program and requires an exit status: status N PROGRAM ARG...
func status(ts *testscript.TestScript, _ bool, args []string) {
	got := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(got) != args[0] {
		ts.Fatalf("exit status %d, want %s", got, args[0])
	}
	if stderr := ts.ReadFile("stderr"); got == int(exitRefused) && (strings.Count(stderr, "limelite: ") != 1 || strings.Contains(stderr, "goroutine ")) {
		ts.Fatalf("a refusal must be one error, and no panic")
	}
}

// eventually runs a program until its output has a text: eventually TEXT PROGRAM ARG...
func eventually(ts *testscript.TestScript, _ bool, args []string) {
	for start := time.Now(); ts.Exec(args[1], args[2:]...) != nil || !strings.Contains(ts.ReadFile("stdout"), args[0]); time.Sleep(500 * time.Millisecond) {
		if time.Since(start) > 2*time.Minute {
			ts.Fatalf("the output never had %q", args[0])
		}
	}
}

// writePKI writes a CA's files: pki DIR. Of its certificates, unseen.pem, renewed.crl
// and later.crl, which also revokes good.pem, are beside the folder and not in it.
func writePKI(ts *testscript.TestScript, _ bool, args []string) {
	now := time.Now().Add(-time.Minute)
	ca := simpki.NewCA("Example CA", nil, now)
	good, revoked := ca.Issue(now, 30*simpki.Day), ca.Issue(now, 30*simpki.Day)
	revoked.Revoke(now, simpki.KeyCompromise)
	write := func(name string, data []byte) {
		ts.Check(os.WriteFile(ts.MkAbs(filepath.Join(args[0], name)), data, 0o644))
	}
	ts.Check(os.MkdirAll(ts.MkAbs(args[0]), 0o755))
	write("ca.pem", simpki.PEM(ca.Self))
	write("good.pem", simpki.PEM(good))
	write("revoked.der", revoked.DER)
	write("ca.crl", ca.CRL(now, 7*simpki.Day))
	write("../unseen.pem", simpki.PEM(ca.Issue(now, simpki.Day), ca.Self))
	write("../renewed.crl", ca.CRL(now, 8*simpki.Day))
	good.Revoke(now.Add(-time.Hour), simpki.Superseded)
	write("../later.crl", ca.CRL(now.Add(time.Second), 7*simpki.Day))
	ts.Setenv("GOOD", good.Serial.String())
}

// loopbackCert writes a self-signed certificate for 127.0.0.1: loopbackcert CERT KEY
func loopbackCert(ts *testscript.TestScript, _ bool, args []string) {
	public, private, err := ed25519.GenerateKey(nil)
	ts.Check(err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, err1 := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, err2 := x509.MarshalPKCS8PrivateKey(private)
	ts.Check(errors.Join(err1, err2))
	for i, block := range []*pem.Block{{Type: "CERTIFICATE", Bytes: cert}, {Type: "PRIVATE KEY", Bytes: key}} {
		ts.Check(os.WriteFile(ts.MkAbs(args[i]), pem.EncodeToMemory(block), 0o600))
	}
}

// port sets each variable to a free address on loopback: port NAME...
func port(ts *testscript.TestScript, _ bool, args []string) {
	for _, name := range args {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		ts.Check(err)
		defer func() { ts.Check(l.Close()) }()
		ts.Setenv(name, l.Addr().String())
	}
}

// await waits until each address takes connections: await ADDR...
func await(ts *testscript.TestScript, _ bool, args []string) {
	for _, addr := range args {
		for start := time.Now(); ; time.Sleep(5 * time.Millisecond) {
			if conn, err := net.Dial("tcp", addr); err == nil {
				ts.Check(conn.Close())
				break
			} else if time.Since(start) > time.Minute {
				ts.Fatalf("%v", err)
			}
		}
	}
}
