package formats

import (
	"crypto/rand"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"golang.org/x/mod/sumdb/note"
)

// policyText fills in LOG, W1 to W3, K1 to K3 and ISSUER.
func policyText(t testing.TB, template string) []byte {
	pairs := []string{"ISSUER", Issuer{1}.String()}
	for _, name := range []string{"LOG", "W1", "W2", "W3"} {
		_, vkey, err := note.GenerateKey(rand.Reader, strings.ToLower(name)+".example")
		if err != nil {
			t.Fatal(err)
		}
		pairs = append(pairs, name, vkey)
	}
	for _, digit := range "123" {
		pairs = append(pairs, "K"+string(digit), CosignerKey{Key: PublicKey{byte(digit)}}.String())
	}
	return []byte(strings.NewReplacer(pairs...).Replace(template))
}

const fullPolicy = `# A comment, with ünïcode.
log LOG https://log.example
  witness	a W1 https://a.example
witness b W2
witness c W3
group pair any b c
group both all a pair
quorum both

cosigner one ca K1 ISSUER
cosigner two ca K2 ISSUER
cosigner a witness K3
require ca any
require own-ca
anchor ISSUER
max-age 36h
min-retention 30d`

func TestPolicy(t *testing.T) {
	text := policyText(t, fullPolicy)
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(string(text), "\n", "\r\n"))) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, data := range [][]byte{text, wide, append([]byte("\xef\xbb\xbf"), text...)} {
		p, err := ParsePolicy(data)
		if err != nil {
			t.Fatal(err)
		}
		if p.Logs[0].URL != "https://log.example" || !p.OwnCA || p.Anchors[0] != (Issuer{1}) || p.MaxAge != 36*time.Hour || p.MinRetention != 720*time.Hour {
			t.Errorf("%+v", p)
		}
		for names, want := range map[string]bool{"": false, "a": false, "b c": false, "a c": true} {
			if p.Witnessed(strings.Fields(names)) != want {
				t.Errorf("the witnesses %q meet the quorum: %t", names, !want)
			}
		}
		if p.CheckSigners(p.Cosigners[1:]) != nil || p.CheckSigners(p.Cosigners[:2]) == nil || p.CheckSigners(p.Cosigners[2:]) == nil {
			t.Errorf("the wrong quorums: %v", p.Require)
		}
	}
}

func TestCosignerCountsOnce(t *testing.T) {
	for _, role := range []string{"ca K# ISSUER", "witness K#", "auditor K#"} {
		line := func(name, key string) string {
			return "cosigner " + name + " " + strings.Replace(role, "#", key, 1) + "\n"
		}
		p, err := ParsePolicy(policyText(t, "quorum none\n"+line("a", "1")+line("a", "2")+line("b", "3")))
		if err != nil {
			t.Fatal(err)
		}
		old, next, other := p.Cosigners[0], p.Cosigners[1], p.Cosigners[2]
		if p.CheckSigners([]PolicyCosigner{old, next}) == nil {
			t.Errorf("%s: two keys of one cosigner count twice", role)
		}
		if p.CheckSigners([]PolicyCosigner{old, other}) != nil || p.CheckSigners([]PolicyCosigner{next, other}) != nil {
			t.Errorf("%s: one key of a cosigner is not enough", role)
		}
	}
}

func TestBadPolicies(t *testing.T) {
	for template, want := range map[string]string{
		"log LOG":                                                 "no quorum line",
		"quorum none\nquorum none":                                "line 2: this quorum line appears twice",
		"quorum none\nreqire ca all":                              `line 2: unknown keyword "reqire"`,
		"log nonsense":                                            "not a log key",
		"log LOG\nlog LOG":                                        "log key appears twice",
		"witness a W1\nwitness b W1":                              "witness key appears twice",
		"witness a W1\nwitness a W2":                              "name appears twice",
		"witness none W1":                                         "reserved",
		"group g any a\nwitness a W1":                             "earlier line",
		"witness a W1\ngroup g 2 a a":                             "member appears twice",
		"witness a W1\ngroup g 0 a":                               "cannot be met",
		"witness a W1\ngroup g 2 a":                               "cannot be met",
		"cosigner a ca K1":                                        "names the issuers",
		"cosigner a king K1":                                      "is not ca, witness or auditor",
		"cosigner a witness AAAA":                                 "144 bytes",
		"cosigner a witness K1\ncosigner b auditor K1":            "key appears twice",
		"cosigner a witness K1\ncosigner a auditor K2":            "differ only in the key",
		"cosigner a ca K1 ISSUER\ncosigner a ca K2 ISSUER ISSUER": "differ only in the key",
		"cosigner a witness K1\nleaving a witness K2":             "differ only in the key",
		"cosigner a witness K1\nleaving b witness K1":             "key appears twice",
		"quorum none\ncosigner a auditor K1\ncosigner a auditor K2\nrequire auditor 2": "cannot be met by 1",
		"quorum none\nleaving a auditor K1\nrequire auditor any":                       "cannot be met by 0",
		"log ISSUER":                  "Sigsum",
		"quorum none\nrequire ca all": "cannot be met by 0",
		"max-age 3":                   "not a duration",
		"max-age 0d":                  "not a duration",
		"quorum \x1b[2Jnone":          "control character",
	} {
		if _, err := ParsePolicy(policyText(t, template)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %q", template, err, want)
		}
	}
}

func FuzzPolicy(f *testing.F) {
	f.Add(policyText(f, fullPolicy))
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := ParsePolicy(data); err == nil && (p.CheckSigners(p.Cosigners) != nil || p.Quorum != "none" && p.Witnessed(nil)) {
			t.Errorf("a quorum that nobody can meet, or that needs nobody: %+v", p)
		}
	})
}
