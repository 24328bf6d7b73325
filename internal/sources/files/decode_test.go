package files

import (
	"archive/tar"
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

// A sample is the content of a file, and the summary of reading it.
type sample struct{ name, content, want string }

func samples(t testing.TB) []sample {
	ca := newCA(t, "Root", "")
	one, two, crl, key := ca.leaf(1, expiry()), ca.leaf(2, expiry()), ca.crl(), ca.privateKey()
	pem1, pem2, keyPEM := armor("CERTIFICATE", one), armor("CERTIFICATE", two), armor("PRIVATE KEY", key)
	b64 := func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }
	vault, err := json.Marshal(map[string]string{"certificate": pem1, "issuing_ca": pem2, "private_key": keyPEM})
	check(t, err)
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	check(t, w.WriteHeader(&tar.Header{Name: "a.pem", Size: int64(len(pem1))}))
	_, err = w.Write([]byte(pem1))
	check(t, errors.Join(err, w.Close()))
	const pkcs12 = "\x30\x80\x02\x01\x03\x30\x80\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x01\x00\x00\x00\x00"

	return []sample{
		{"DER", one, "01"},
		{"DER with a line end", crl + "\r\n", "crl"},
		{"DER in a row", two + crl + tryLater + one + two, "02 01 crl ocsp"},
		{"PEM with text between", "subject=Z\xfcrich\n" + pem2 + "--- next ---\n" + pem1 + "bye", "02 01"},
		{"PEM labels", armor("X509 CRL", crl) + armor("OCSP RESPONSE", tryLater) + armor("X509 CERTIFICATE", one), "01 crl ocsp"},
		{"PEM with trust settings", armor("TRUSTED CERTIFICATE", one+"\x30\x04\x0c\x02hi"), "01"},
		{"PEM with the wrong label", armor("CERTIFICATE", crl), "crl"},
		{"PEM indented", "ca: |\n  " + strings.ReplaceAll(pem1+pem2, "\n", "\n  "), "01 02"},
		{"PEM on one line", strings.ReplaceAll(pem1+pem2, "\n", ""), "01 02"},
		{"PEM rewrapped", strings.ReplaceAll(pem1, " ", "\n"), "01"},
		{"PEM from a word processor", strings.NewReplacer("-----", "—–", " ", "\u00a0").Replace(pem1), "01"},
		{"PEM less a hyphen", pem1[1:], "01"},
		{"PEM as a C string", pem1 + "\x00" + pem2 + "\x00", "01 02"},
		{"PEM in JSON", string(vault), "01 02 skip"},
		{"PEM from PowerShell", powerShell(pem1 + pem2), "01 02"},
		{"PEM joined with marks", "\ufeff" + pem1 + "\ufeff" + pem2, "01 02"},
		{"PEM in a CSV", "serial,expiry,pem\n0a,2030-01-02,\n01,2030-01-02,\"" + pem1 + "\"\n", "01 list"},
		{"base64", b64(one) + "\n" + b64(crl) + "\n" + b64(tryLater), "01 crl ocsp"},
		{"base64 from PowerShell", powerShell(b64(one)), "01"},
		{"base64 of PEM", b64(strings.ReplaceAll(pem1+keyPEM+pem2, "\n", "\r\n")), "01 02 skip"},
		{"CRL with its printout", "Certificate Revocation List (CRL):\n  Version 2\n" + armor("X509 CRL", crl), "crl"},
		{"printout of a CRL", pem1 + "Certificate Revocation List (CRL):\n  Version 2\n", "01 skip"},
		{"printout of a response", powerShell("OCSP Response Data:\n  Cert Status: revoked\n" + pem1), "01 skip"},
		{"PKCS#7", pkcs7(definite, two+one, crl), "02 01 crl"},
		{"PKCS#7 in BER", pkcs7(indefinite, two+one, crl), "02 01 crl"},
		{"PKCS#7 in PEM", armor("PKCS7", pkcs7(indefinite, one, "")), "01"},
		{"PKCS#7 with OCSP", pkcs7(definite, "", definite(0xa1, "\x06\x01\x2a"+tryLater)), "ocsp"},
		{"gzip", gzipped(t, powerShell(pem1)), "01"},
		{"gzip twice", gzipped(t, gzipped(t, crl)), "crl"},
		{"gzip in a row", gzipped(t, pem1) + gzipped(t, pem2), "01 02"},

		{"key in PEM", armor("EC PARAMETERS", "\x06\x01\x2a") + keyPEM, "skip skip"},
		{"key in DER", key, "skip"},
		{"key in base64", b64(key), "skip"},
		{"key in PKCS#12", pkcs12, "skip"},
		{"key cut short", keyPEM[:60], "skip"},
		{"key beside a certificate", keyPEM + pem1, "01 skip"},
		{"key beside DER", key + one, "01 skip"},
		{"request in PEM", armor("CERTIFICATE REQUEST", ca.request()), "skip"},
		{"request in DER", ca.request(), "skip"},
		{"public key", string(ca.cert.RawSubjectPublicKeyInfo), "skip"},
		{"README", "# Our CA\n\nFiles start with -----BEGIN CERTIFICATE-----, then base64.\nIssued 2025-01-02, by hand.\n", "skip"},
		{"README.md", "Like this:\n\n" + pem1[:99] + "...\n", "skip"},
		{"log", "2030-01-02 10:11:12\n2030-01-02,10:11:13\n", "skip"},
		{"serial file", "01\n", "skip"},
		{"config", "[ CA_default ]\nserial = ca/serial\ndefault_days\t= 365\n", "skip"},
		{"empty", "", "skip"},
		{"empty.pem", "", "damaged"},
		{"download.crl", "<!DOCTYPE html><title>404</title>", "skip"},
		{"download.crt", "<!DOCTYPE html><title>404</title>", "damaged"},
		{"._ca.pem", "\x00\x05\x16\x07\x00\x02\x00\x00", "skip"},
		{"zeros", string(make([]byte, 9000)), "skip"},

		{"CRL cut short", crl[:len(crl)-9], "skip"},
		{"CRL block cut short", armor("X509 CRL", crl)[:200], "skip"},
		{"certificate cut short", one + two[:len(two)-1], "01 damaged"},
		{"certificate without its first byte", one[1:], "damaged"},
		{"DER and junk", one + "junk", "01 damaged"},
		{"bad base64", strings.Replace(pem1, "MI", "M!", 1) + pem2, "02 damaged"},
		{"line lost", pem1[:28+65] + pem1[28+130:] + pem2, "02 damaged"},
		{"no END", pem1[:200] + "\n" + pem2, "02 damaged"},
		{"no BEGIN", pem1 + pem2[28:], "01 damaged"},
		{"no BEGIN or END", pem1 + b64(two) + "\n" + pem1, "01 damaged"},
		{"cut in BEGIN", pem1 + pem2[:8], "01 damaged"},
		{"cut after BEGIN", pem1 + pem2[:28], "01 damaged"},
		{"key runs into a certificate", keyPEM[:60] + pem1[100:], "skip damaged"},
		{"PEM and an index", pem1 + indexSample, "01 damaged"},
		{"PEM and a CSV", pem1 + "serial,expiry\n0a,2030-01-02\n", "01 damaged"},
		{"PEM and DER", pem1 + two, "01 damaged"},
		{"UTF-16 after ASCII", strings.Repeat(pem1, 10) + powerShell(pem2), "01 damaged"},
		{"ASCII after UTF-16", powerShell(pem1) + (pem2 + "\n")[:(len(pem2)+1)&^1], "01 damaged"},
		{"PKCS#7 cut short", pkcs7(indefinite, one, crl)[:400], "damaged"},
		{"PKCS#7 with a bad member", pkcs7(definite, "\x30\x00"+two, ""), "02 damaged"},
		{"PKCS#7 nested deep", strings.Repeat("\x30\x80", 5000), "damaged"},
		{"gzip cut short", gzipped(t, pem1)[:200], "damaged"},
		{"tar", gzipped(t, archive.String()), "damaged"},
		{"zip", "PK\x03\x04" + pem1, "damaged"},
		{"serials alone", "1a:2b\n1a:2c\n", "damaged"},
		{"serials in JSON", `[{"serial_number": "1a:2b"}]`, "damaged"},
		{"many reports", strings.Repeat(keyPEM, 99) + pem1[:99], strings.Repeat("skip ", maxSkips) + "damaged"},
	}
}

func TestContent(t *testing.T) {
	for _, c := range samples(t) {
		t.Run(c.name, func(t *testing.T) {
			dir := tree(t, map[string]string{c.name: c.content})
			// A large file takes another path through the code than a small one.
			for _, small := range []int64{0, 1 << 20} {
				s, err := limits{file: 1 << 20, small: small, held: 1 << 20}.read(t.Context(), []string{dir})
				check(t, err)
				if got := summary(s); got != c.want {
					t.Errorf("got %q, want %q; skipped %v", got, c.want, s.Skipped)
				}
			}
		})
	}
}

// Whichever byte of a bundle changes, each certificate is read or reported. One
// that is read with a changed byte fails its signature check later.
func TestNoSilentLoss(t *testing.T) {
	ca := newCA(t, "Root", "")
	one, two := ca.leaf(1, expiry()), ca.leaf(2, expiry())
	for name, bundle := range map[string]string{
		"PEM":    armor("CERTIFICATE", one) + armor("CERTIFICATE", two),
		"DER":    one + two,
		"PKCS#7": pkcs7(indefinite, one+two, ""),
	} {
		for i := range len(bundle) {
			flipped := []byte(bundle)
			flipped[i] ^= 1
			for _, data := range [][]byte{flipped, []byte(bundle[:i] + bundle[i+1:])} {
				if s, err := Decode("bundle", data); err == nil && len(s.Certificates) != 2 {
					t.Errorf("%s, changed at byte %d, gives %q: %v", name, i, summary(s), s.Skipped)
				}
			}
		}
	}
}

func TestPrivateKeyIsNotKept(t *testing.T) {
	ca := newCA(t, "Root", "")
	leaf := ca.leaf(1, expiry())
	data := []byte(leaf + ca.privateKey())
	s, err := Decode("both.der", data)
	check(t, err)
	if clear(data); string(s.Certificates[0].Raw) != leaf {
		t.Error("the certificate shares its memory with the key")
	}

	block := armor("PRIVATE KEY", ca.privateKey())
	secret := strings.Split(block, "\n")[1][24:40]
	for i := range len(block) {
		for _, content := range []string{block[:i], block[i:], block[:i] + block[i+1:], "serial,expiry\n" + block[i:], indexSample + block[i:]} {
			f := &file{path: "key"}
			f.decode(t.Context(), source{data: []byte(content)}, limits{file: 1 << 20})
			for _, skip := range f.skipped {
				if strings.Contains(skip.String(), secret) {
					t.Fatalf("the key is in %q", skip)
				}
			}
		}
	}
}

// Every real object is told to be what its own parser takes it for.
func TestRealFiles(t *testing.T) {
	counts := map[kind]int{}
	check(t, filepath.WalkDir(shareddata.Path(t), func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !slices.Contains([]string{".der", ".crt", ".crl"}, filepath.Ext(path)) {
			return err
		}
		der, err := os.ReadFile(path)
		check(t, err)
		want := kindUnknown
		if _, err := pki.ParseCertificate(der); err == nil {
			want = kindCertificate
		} else if _, err := pki.ParseCRL(der); err == nil {
			want = kindCRL
		} else if _, err := pki.ParseResponse(der); err == nil {
			want = kindResponse
		}
		if counts[want]++; want != kindUnknown && (!isDER(der) || kindOf(der) != want) {
			t.Errorf("%s is taken for %v, not %v", path, kindOf(der), want)
		}
		return nil
	}))
	if counts[kindCertificate] == 0 || counts[kindCRL] == 0 || counts[kindResponse] == 0 {
		t.Errorf("found only %v", counts)
	}

	s := read(t, shareddata.Path(t, "amazon", "input"))
	if len(s.CRLs) != 20 || len(s.Skipped) > 0 {
		t.Errorf("Amazon has %d CRLs, want 20; skipped %v", len(s.CRLs), s.Skipped)
	}
	// CCADB's report is a CSV with a column of PEM, in lines of odd lengths.
	report := shareddata.Read(t, "ct", "ccadb", "AllCertificatePEMs-2026.csv")
	s, err := Decode("report.csv", report)
	check(t, err)
	if want := bytes.Count(report, []byte("BEGIN CERTIFICATE")); len(s.Certificates) != want {
		t.Errorf("read %d certificates from CCADB's report, want %d", len(s.Certificates), want)
	}
}
