package main

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"encoding/pem"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// do runs a command at the world's time, and returns all that it printed.
func (w audited) do(status int, args ...string) string {
	w.T.Helper()
	var out bytes.Buffer
	if args[0] != "proof" {
		args = append(args, "--at", w.Now().Format(time.RFC3339))
	}
	if got := run(w.T.Context(), args, strings.NewReader(""), &out, &out); got != status {
		w.T.Fatalf("%q: exit status %d, want %d:\n%s", args, got, status, &out)
	}
	return out.String()
}

func TestNamesStayText(t *testing.T) {
	t.Parallel()
	const name = "Evil\x1b]0;title\a\x1b[2J\u009b31m\r\ngood - forged\u202e\u2066\u2028\x7f"
	w := audited{st.New(t)}
	w.CA = simpki.NewCA(name, nil, w.Now())
	c := w.Issue(2, 0)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	gapped, stranger := simpki.NewCA(name+"1", w.CA, w.Now()), simpki.NewCA(name+"2", nil, w.Now())
	inGap := gapped.Issue(w.Now(), simpki.Day)
	file := func(data []byte) string { return w.Files(data)[0] }
	crl, foreign := file(w.CA.CRL(w.Now(), simpki.Day)), file(stranger.CRL(w.Now(), simpki.Day))
	inputs := []string{file(simpki.PEM(w.CA.Issued...)), file(inGap.DER), crl, foreign}
	db, policy := "--db="+filepath.Join(w.Dir, "db"), "--policy="+w.Data.PolicyPath()
	identity := "--identity=" + filepath.Join(w.Dir, "age", "identity.txt")

	expect := func(status int, named bool, args ...string) {
		t.Helper()
		out := w.do(status, args...)
		if strings.ContainsFunc(out, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) || strings.Contains(out, "\ngood - forged") {
			t.Errorf("%q prints the name raw: %q", args, out)
		}
		if named && !strings.Contains(out, "Evil") {
			t.Errorf("%q does not print the name:\n%s", args, out)
		}
	}
	for _, form := range []string{"--json=false", "--json"} {
		expect(0, true, slices.Concat([]string{"publish", form, "--dir", string(w.Data), "--dry-run"}, inputs)...)
		expect(0, true, slices.Concat([]string{"publish", form, "--dir", string(w.Data), identity}, inputs)...)
		expect(0, false, "update", form, db, policy, w.URL)
		expect(0, true, "status", form, db)
		expect(0, true, "check", form, db, file(c[0].DER))
		expect(1, true, "check", form, db, file(c[1].DER))
		expect(3, true, "check", form, db, file(inGap.DER))
		expect(3, true, "check", form, db, file(stranger.Self.DER))
		expect(0, false, "prove", form, db, crl)
		expect(1, true, "prove", form, db, foreign)
		expect(0, false, "proof", "verify", form, db, crl)
		expect(0, true, "revoked", form, db, w.CA.Issuer.String())
		expect(0, true, "revoked", form, db, gapped.Issuer.String())
		expect(2, true, "revoked", form, db, name+"?")
		expect(0, false, "inputs", form, db, t.TempDir())
		expect(0, false, "audit", form, policy, "--inputs", foreign, w.URL)
	}
	expect(0, true, "revoked", "--csv", db, w.CA.Issuer.String())

	var out bytes.Buffer
	var back string
	st.Check(t, printJSON(&out, name+"\U000e0001é"))
	if st.Check(t, json.Unmarshal(out.Bytes(), &back)); back != name+"\U000e0001é" || strings.ContainsAny(out.String(), "\u009b\u202e\x7f\U000e0001") {
		t.Errorf("the name in JSON is %q", &out)
	}
}

// TestUTF16 gives every text file as Windows PowerShell would save it.
func TestUTF16(t *testing.T) {
	t.Parallel()
	w := audited{st.New(t)}
	w.Witness("witness", 0)
	file := func(data []byte) string {
		out := []byte{0xff, 0xfe}
		for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(string(data), "\n", "\r\n"))) {
			out = binary.LittleEndian.AppendUint16(out, unit)
		}
		return w.Files(out)[0]
	}
	c := w.Issue(2, 0)
	c[1].Revoke(w.Now(), simpki.KeyCompromise)
	crl := file(pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: w.CA.CRL(w.Now(), simpki.Day)}))
	ca, policy, db := file(simpki.PEM(w.CA.Self)), "--policy="+file(w.Policy()), "--db="+filepath.Join(w.Dir, "db")
	w.Publish(ca, crl, file(w.CA.Index()))
	w.do(0, "update", db, policy, w.URL)
	w.do(0, "check", db, file(simpki.PEM(c[0])), ca)
	w.do(1, "check", db, file(simpki.PEM(c[1], w.CA.Self)))
	w.do(0, "audit", policy, w.URL)
	w.do(0, "prove", policy, w.URL, crl)
	w.do(0, "proof", "verify", policy, crl, file(st.Must(os.ReadFile(crl+proofSuffix))(t)))
	if out := w.do(0, "revoked", policy, w.URL, ca); !strings.Contains(out, c[1].Serial.String()) {
		t.Errorf("revoked prints:\n%s", out)
	}
}
