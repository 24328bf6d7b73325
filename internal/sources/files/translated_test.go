package files

import (
	"os"
	"path/filepath"
	"testing"
	"time"
)

func TestTranslatedHeadings(t *testing.T) {
	const a, b = "2030-01-02T15:04:05Z", "2031-01-02T15:04:05Z"
	const two = "\n0a," + a + "\nff," + b + "\n"
	const plain = "0a 2030-01-02T15:04:05\n00ff 2031-01-02T15:04:05"
	const stated = "10 2030-01-02T15:04:05 valid\n11 2031-01-02T15:04:05 revoked"
	const dispositions = "\n2,EMPTY,EMPTY,31 -- Verweigert\n3,10," + a + ",20 -- Ausgestellt\n4,11," + b + ",21 -- Gesperrt\n"
	for content, want := range map[string]string{
		powerShell(`"Seriennummer","Ablaufdatum des Zertifikats"` + two): plain,
		"Numéro de série,Date d’expiration du certificat" + two:          plain,
		"Número de serie,Fecha de expiración del certificado" + two:      plain,
		"シリアル番号,証明書の有効期限" + two:                                          plain,
		"Rhif,Dod i ben" + two: plain,
		"Zertifikate\n\nNummer,Ende" + two + "CertUtil: -view-Befehl wurde erfolgreich ausgeführt.\n": plain,
		"Dod i ben;Gweinydd;Rhif\n" + a + ";a.example;0a\n" + b + ";b.example;ff\n":                   plain,
		"Allgemeiner Name,Seriennummer,Ende\nAnna,0a," + a + "\nBernd,ff," + b:                        plain,
		"Rhif,Dod i ben,Cyflwr\n0x10," + a + ",valid\n0x11," + b + ",revoked\n":                       stated,
		"要求 ID,シリアル番号,証明書の有効期限,要求の処理" + dispositions:                                                  stated,
		"Anforderungs-ID,Seriennummer,Ablaufdatum,Anforderungsdisposition" + dispositions:             stated,
	} {
		wantRows(t, "export", content, want)
	}
}

func TestDoubtfulHeadings(t *testing.T) {
	const day = ",2030-01-02"
	for content, want := range map[string]string{
		"Rhif,Dechrau,Diwedd\n0a,2029-01-02" + day:                         `column 2 "Dechrau" and column 3 "Diwedd" could both be the expiry`,
		"Rhif,Diwedd,Dirymu\n0a" + day + ",EMPTY\n0b" + day + day:          `column 2 "Diwedd" and column 3 "Dirymu" could both be the expiry`,
		"Rhif,Gültig bis,Dirymu\n0a" + day + day:                           `column 3 "Dirymu" could hold a status, a date`,
		"Seriennummer,Sperrdatum\n0a" + day:                                `column 2 "Sperrdatum" may not be the expiry`,
		"シリアル番号,失効日\n0a" + day:                                             `column 2 "失効日" may not be the expiry`,
		"Número de serie,Fecha de emisión\n0a" + day:                       "may not be the expiry",
		"serial,issued\n0a" + day:                                          "may not be the expiry",
		"Rhif,Gültig ab\n0a" + day:                                         "no column is plainly the expiry",
		"Cais,Rhif,Diwedd\n7,0a" + day:                                     `column 1 "Cais" and column 2 "Rhif" could both be the serial`,
		"Invoice,Due\n1007" + day:                                          `column 1 "Invoice" may not be the serial`,
		"Fingerabdruck,Ablauf\n0a0b" + day:                                 "may not be the serial",
		"Rhif,Diwedd,Cyflwr\n0a" + day + ",dilys\n0b" + day + ",dirymwyd":  `column 3 "Cyflwr" could hold a status`,
		"Seriennummer,Ablauf,Code\n0a" + day + ",21":                       `column 3 "Code" could hold a status`,
		"Seriennummer,Ablauf,Statusname\n0a" + day + ",gesperrt":           "could hold a status",
		"Seriennummer,Ablauf,Name des Ausstellers\n0a" + day + ",Beispiel": "or the issuer",
	} {
		wantRefused(t, "export", content+"\n", want, "name the columns serial and expiry")
	}
	const header = "Seriennummer,Ablauf\n"
	wantRefused(t, "export", header+"0a"+day+"\nCertUtil: -view-Befehl ist fehlgeschlagen: 0x80070005\n", "line 3")
	wantRefused(t, "export", header+"0g"+day+"\n0a"+day+"\n", "not a row")
	wantRefused(t, "export", header+"xx,nie\n0a"+day+"\n", "not a row")
}

// Under a heading that says nothing, past dates could be of issue or revocation.
func TestPastDatesUnderUnknownHeading(t *testing.T) {
	for _, c := range []struct {
		heading string
		written time.Time
		want    string
	}{
		{"Dyddiad", expiry().AddDate(0, -1, 0), "list"},
		{"Dyddiad", expiry(), "damaged"},
		{"Ablaufdatum des Zertifikats", expiry(), "list"},
	} {
		dir := tree(t, map[string]string{"export": "Rhif," + c.heading + "\n0a,2020-01-02\n0b,2030-01-02\n"})
		check(t, os.Chtimes(filepath.Join(dir, "export"), c.written, c.written))
		if got := summary(read(t, dir)); got != c.want {
			t.Errorf("%q, written %v, gives %q, want %q", c.heading, c.written, got, c.want)
		}
	}
}
