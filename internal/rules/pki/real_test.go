package pki

import (
	"bytes"
	"encoding/csv"
	"encoding/pem"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/internal/testing/pace"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

// load adds a DER file to the pool, and fails unless just one parser takes it.
func load(t *testing.T, pool *Pool, elem ...string) {
	t.Helper()
	der := shareddata.Read(t, elem...)
	parsers := 0
	c, certErr := ParseCertificate(der)
	if certErr == nil {
		pool.Certificates, parsers = append(pool.Certificates, c), parsers+1
	}
	crl, crlErr := ParseCRL(der)
	if crlErr == nil {
		pool.CRLs, parsers = append(pool.CRLs, crl), parsers+1
	}
	r, responseErr := ParseResponse(der)
	if responseErr == nil {
		pool.Responses, parsers = append(pool.Responses, r), parsers+1
	}
	if parsers != 1 {
		t.Fatalf("%s: %d parsers take it: %v; %v; %v", filepath.Join(elem...), parsers, certErr, crlErr, responseErr)
	}
}

func TestCaseTables(t *testing.T) {
	pace.Long(t)
	for _, table := range []string{"pkits/cases.tsv", "real/crl-cases.tsv", "real/ocsp-cases.tsv", "amazon/cases.tsv"} {
		dir := filepath.Dir(table)
		for _, row := range shareddata.Table(t, table) {
			t.Run(table+"/"+row["case"], func(t *testing.T) {
				var pool Pool
				for _, name := range append([]string{row["certificate"], row["issuer"]}, strings.Split(row["other_inputs"], ",")...) {
					load(t, &pool, dir, name)
				}
				o := publish(t, must(time.Parse(time.RFC3339, row["at"])), pool)
				if got := o.answer(pool.Certificates[0]); !slices.Contains(strings.Split(row["expected"], "|"), got) {
					t.Errorf("got %s, want %s (%s)\n%s", got, row["expected"], row["note"], o)
				}
			})
		}
	}
}

// A row's answer must not change when unrelated CAs are published with it.
func TestWholeFolders(t *testing.T) {
	for dir, pattern := range map[string]string{"amazon": "input/*/*", "pkits": "*/*"} {
		var pool Pool
		root := shareddata.Path(t, dir)
		for _, path := range must(filepath.Glob(filepath.Join(root, pattern))) {
			load(t, &pool, dir, must(filepath.Rel(root, path)))
		}
		rows := shareddata.Table(t, dir, "cases.tsv")
		o := publish(t, must(time.Parse(time.RFC3339, rows[0]["at"])), pool)
		for _, row := range rows {
			c := must(ParseCertificate(shareddata.Read(t, dir, row["certificate"])))
			if got := o.answer(c); !slices.Contains(strings.Split(row["expected"], "|"), got) {
				t.Errorf("%s %s: got %s, want %s", dir, row["case"], got, row["expected"])
			}
		}
	}
}

func TestRealCRLs(t *testing.T) {
	pace.Long(t)
	for _, row := range shareddata.Table(t, "real", "crls.tsv") {
		t.Run(row["crl"], func(t *testing.T) {
			var pool Pool
			load(t, &pool, "real", row["issuer"])
			load(t, &pool, "real", row["crl"])
			crl := pool.CRLs[0]
			got := []string{strconv.Itoa(crl.Len()), stamp(crl.ThisUpdate), stamp(crl.NextUpdate)}
			if want := []string{row["entries"], row["this_update"], row["next_update"]}; !slices.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
			o := publish(t, must(time.Parse(time.RFC3339, row["valid_at"])), pool)
			v := o.verdicts[0]
			if len(v.Scopes) != 1 || len(v.Gaps) != 0 {
				t.Fatalf("not accepted:\n%s", o)
			}
			repeats := 0
			if _, rest, ok := strings.Cut(row["notes"], "duplicate-serials="); ok {
				repeats = must(strconv.Atoi(strings.Fields(rest)[0]))
			}
			if len(v.Revoked) != crl.Len()-repeats {
				t.Errorf("%d revoked, want %d less %d repeats", len(v.Revoked), crl.Len(), repeats)
			}
			if o.warned("more than once") != (repeats > 0) || o.warned("SHA-1") != strings.HasPrefix(row["sig_alg"], "sha1") {
				t.Errorf("wrong warnings: %v", o.Warnings)
			}
		})
	}
}

func TestRealResponseWithManyStatuses(t *testing.T) {
	r := must(ParseResponse(shareddata.Read(t, "real", "ocsp-multi", "dod-email-ca-63-20-responses.der")))
	counts := map[word]int{}
	for _, s := range r.statuses {
		counts[s.says]++
	}
	if r.Len() != 20 || counts[saysGood] != 12 || counts[saysRevoked] != 8 {
		t.Errorf("got %d statuses: %v", r.Len(), counts)
	}
}

func TestCCADB(t *testing.T) {
	var report []byte
	for _, row := range must(csv.NewReader(bytes.NewReader(shareddata.Read(t, "ct", "ccadb", "AllCertificatePEMs-2026.csv"))).ReadAll())[1:] {
		report = append(report, row[1]+"\n"...)
	}
	for name, rest := range map[string][]byte{
		"report":        report,
		"refused by Go": shareddata.Read(t, "ct", "ccadb", "go-refuses.pem"),
		"several names": shareddata.Read(t, "ct", "ccadb", "one-key-several-names.pem"),
	} {
		want := bytes.Count(rest, []byte("-----BEGIN"))
		var pool Pool
		for block, rest := pem.Decode(rest); block != nil; block, rest = pem.Decode(rest) {
			c, err := ParseCertificate(block.Bytes)
			if err != nil {
				t.Errorf("%s: %v", name, err)
				continue
			}
			if !c.IsCA {
				t.Errorf("%s: %s is not a CA", name, c.Subject)
			}
			pool.Certificates = append(pool.Certificates, c)
		}
		if len(pool.Certificates) != want || want == 0 {
			t.Errorf("%s: read %d certificates of %d", name, len(pool.Certificates), want)
		}
		if o := publish(t, epoch, pool); len(o.Rejected) > 0 {
			t.Errorf("%s: %v", name, o.Rejected)
		}
	}
}
