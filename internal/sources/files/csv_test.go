package files

import (
	"strings"
	"testing"
)

// tables maps exports to their rows.
func tables() map[string]string {
	const plain = "0a 2030-01-02T15:04:05\n00ff 2031-01-02T15:04:05"
	const a, b = "2030-01-02T15:04:05Z", "2031-01-02T15:04:05Z"
	return map[string]string{
		"serial,expiry\n0a," + a + "\nFF," + b:                                              plain,
		"0a," + a + "\nff," + b + "\n":                                                      plain,
		a + "\t0xA\n" + b + "\t0xff\n":                                                      plain,
		"0a " + a + "\nff   " + b + "\n":                                                    plain,
		"Our certificates\n\n0a;" + a + "\nff;" + b:                                         plain,
		"0a,1893596645\nff,1925132645":                                                      plain,
		"0a,2020-01-01," + a + ",host\nff,2020-01-01," + b + ",host":                        plain,
		"sep=;\nAll; of 2025\n;;\n Not After ;Serial No.;\n" + a + ";0a;\n;;\n" + b + ";ff": plain,
		"serial_dec,expiry\n10," + a + "\n# note\nserial_dec,expiry\n255," + b:              plain,
		"serial,expiry\n=\"0a\"," + a + "\n\u200e00\u00a0ff," + b:                           plain,
		" serial | not_after\n--------+---\n 0a | " + a + "\n ff | " + b + "\n(2 rows)\n":   plain,
		"cn,serial,expiry\n\"x,\n\"\"y\"\"\",0a," + a + "\n5\" disk,ff," + b:                plain,
		"serial,expiry\n": "",

		"Decimal Serial,exp\n10," + a + "\n255," + b:     plain,
		"hex_serial,validity_end\n0a," + a + "\nff," + b: plain,
		"hex_serial,expiry_timestamp\n10,1893596645":     "10 2030-01-02T15:04:05",

		// A number gets its DER form.
		"serial,expiry\n0," + a + "\n-1," + a + "\n-80," + a + "\n-81," + a + "\n000abc," + a: "00 2030-01-02T15:04:05\nff 2030-01-02T15:04:05\n" +
			"80 2030-01-02T15:04:05\nff7f 2030-01-02T15:04:05\n0abc 2030-01-02T15:04:05",

		// One row settles the base and the order for the others.
		"serial,expiry\n10,01/02/2030\n1a,13/02/2030":            "10 <=2030-02-02T12:00:00\n1a <=2030-02-14T12:00:00",
		"serial,expiry\n10,01/02/30\n01:00,02/13/30":             "10 <=2030-01-03T12:00:00\n0100 <=2030-02-14T12:00:00",
		"serial (hex),\"expiry (dd/mm/yyyy, UTC)\"\n10,1/2/2030": "10 <=2030-02-02T00:00:00",

		// Microsoft's certutil -view csv.
		powerShell(`"Issued Request ID","Serial Number","Certificate Effective Date","Certificate Expiration Date","Request Disposition","Revocation Date","Revocation Reason"
"2","1400000002","1/2/2025 12:04 AM","1/22/2030 3:04 PM","20 -- Issued","EMPTY","EMPTY"
"3","EMPTY","EMPTY","EMPTY","31 -- Denied","EMPTY","EMPTY"
"4","1400000004","1/2/2025 12:04 PM","1/2/2030 3:04 PM","21 -- Revoked","3/4/2025 5:06 AM","0x1 -- Reason: Key Compromise"
CertUtil: -view command completed successfully.
`): "1400000002 <=2030-01-23T03:05:00 from 2025-01-02T00:04:00 valid\n" +
			"1400000004 <=2030-01-03T03:05:00 from 2025-01-02T12:04:00 revoked at 2025-03-04T05:06:00 for 1",

		// EJBCA's CertificateData table.
		`issuerDN,serialNumber,expireDate,status,revocationDate,revocationReason
"CN=A,O=B",256,1893596645000,21,-1,-1
"CN=A,O=B",257,1893596645000,40,1741064767000,6
"CN=A,O=B",258,1893596645000,20,1741064767000,8
"CN=A,O=B",259,1893596645000,60,1741064767000,4
`: "0100 2030-01-02T15:04:05 valid\n0101 2030-01-02T15:04:05 held at 2025-03-04T05:06:07 for 6\n" +
			"0102 2030-01-02T15:04:05 valid\n0103 2030-01-02T15:04:05 revoked at 2025-03-04T05:06:07 for 4",

		// Vault.
		"serial_number,not_after,revocation_time\n17:67," + a + ",0\n17-68," + a + ",1741064767": "1767 2030-01-02T15:04:05 valid\n" +
			"1768 2030-01-02T15:04:05 revoked at 2025-03-04T05:06:07",

		"serial,expiry,revoked\n1," + a + ",TRUE\n2," + a + ",no": "01 2030-01-02T15:04:05 revoked\n02 2030-01-02T15:04:05 valid",
		"1," + a + ",Revoked\n2," + a + ",valid":                  "01 2030-01-02T15:04:05 revoked\n02 2030-01-02T15:04:05 valid",
	}
}

func TestTables(t *testing.T) {
	for content, want := range tables() {
		wantRows(t, "export", content, want)
	}
}

func TestRefusedTables(t *testing.T) {
	const day = ",2030-01-02\n"
	for content, want := range map[string]string{
		"serial,expiry\n9" + day + "10" + day:                       `line 3: serial "10" could be hex or decimal: name the column serial_hex`,
		"serial,expiry\n0x1a" + day + "26" + day:                    `line 3: serial "26" could be hex or decimal`,
		"serial_dec,expiry\n1a" + day:                               "not in decimal",
		"serial,expiry\n0a" + day + "1.2E+15" + day:                 `line 3: serial "1.2E+15" was rounded by a spreadsheet`,
		"1,2E+15;2030-01-02\n":                                      "rounded by a spreadsheet",
		"serial_dec,expiry\n1234567890123450000" + day:              "rounded by a spreadsheet",
		"serial,expiry\n1 234" + day:                                "has separators",
		"serial,expiry\n#VALUE!" + day:                              "not a number",
		"serial,expiry\n" + strings.Repeat("ab", 255) + day:         "longer than 255",
		"serial,expiry,cn\n0a" + day + ",,host\n":                   `line 3: serial ""`,
		"serial,expiry\n0a\x1b[2J" + day:                            `"0a\x1b[2J"`,
		"serial,expiry\n0a,01/02/2030\n":                            `line 2: expiry "01/02/2030" could be 1 February 2030 or 2 January 2030: write dates as YYYY-MM-DD`,
		"serial,expiry\n0a,13/03/30\n":                              "could be 13 March 2030 or 30 March 2013",
		"serial,expiry\n0a,13/02/2030\n0b,02/13/2030\n":             `line 3: expiry "02/13/2030" has day and month in another order`,
		"serial,expiry\n0a,47485\n":                                 "count of days",
		"serial,expiry\n0a" + day + "0b":                            `line 3: expiry ""`,
		"serial,expiry,notBefore\n0a,2030-01-02,2031-01-02\n":       "is after the expiry",
		"serial,expiry,status\n0a,2030-01-02,21\n":                  `status "21"`,
		"serial,expiry,status,revoked\n0a,2030-01-02,valid,yes\n":   "contradicts",
		"serial,expiry,status,reason\n0a,2030-01-02,valid,1\n":      "says the certificate is valid",
		"serial,expiry,cn\n0a,2030-01-02,\"x\n0b,2030-01-02,y\n":    "line 2: a quoted cell",
		"serial,cn,expiry\n0a,x,2020-01-02,2030-01-02\n":            "4 cells under 3 headings",
		"serial,expiry,valid to\n":                                  "columns 2 and 3",
		"serial,revocation date\n0a" + day:                          "no column is plainly the expiry",
		"serial,subject\n0a,host\n":                                 "no expiry",
		"0g" + day + "0b" + day:                                     "not a row, nor a header",
		"0a 2030-01-02\n0b" + day:                                   "not a row, nor a header",
		"0a" + day + "serial,expiry\n":                              "rows of data above",
		"#VALUE!" + day + "0b" + day:                                "not a row, nor a header",
		"ff;2030-01-02\n0b" + day:                                   "not a row, nor a header",
		"\"0a" + day + "0b" + day:                                   "not a row, nor a header",
		"# serial,issued\n0b" + day:                                 "not a row, nor a header",
		"id,serial,expiry\n#12,0g" + day:                            `serial "0g"`,
		"0a" + day + "0b" + day + "0c,2030-01-2":                    `line 3: expiry "2030-01-2" looks cut short`,
		"7,0a" + day:                                                "add a header",
		"0a,2030-01-02,2025-01-02\n":                                "add a header",
		"serial,expiry,cn\n0a,2030-01-02,\"x\ny\"\n0b,2030-02-30\n": `line 4: expiry "2030-02-30" is not a date`,
	} {
		wantRefused(t, "export", content, "export: ", want)
	}
}

// spellings maps ways to write an expiry to how it is read.
func spellings() map[string]string {
	const exact, noZone, day = "2030-01-02T15:04:05", "<=2030-01-03T03:04:05", "<=2030-01-03T12:00:00"
	return map[string]string{
		"2030-01-02T16:34:05+01:30":          exact,
		"2030-01-02 15:04:05.000 +0000 UTC":  exact,
		"2030-01-02 10:04:05-05":             exact,
		"2030-01-02t15:04:05z":               exact,
		"300102150405Z":                      exact,
		"20300102150405Z":                    exact,
		"20300102T150405Z":                   exact,
		"1893596645":                         exact,
		"1893596645.0":                       exact,
		"1893596645000":                      exact,
		"Jan  2 15:04:05 2030 GMT":           exact,
		"Wed, 02 Jan 2030 16:04:05 +0100":    exact,
		"Wed Jan 02 2030 16:04:05 GMT+0100":  exact,
		"Wed Jan 02 15:04:05 UTC 2030":       exact,
		"Wed Jan 02 15:04:05 CST 2030":       noZone,
		"2030/01/02 15:04:05":                noZone,
		"20300102150405":                     noZone,
		"02.01.2030 15:04:05":                noZone,
		"January 2nd, 2030, 3:04:05\u202fPM": noZone,
		"2030-01-02 15:04 UTC":               "<=2030-01-02T15:05:00",
		"2030-01-02":                         day,
		"2030-01-02 00:00:00":                day,
		"20300102":                           day,
		"2 January 2030":                     day,
		"02-JAN-30":                          day,
		"01/01/2030":                         "<=2030-01-02T12:00:00",
		"9999-12-31T23:59:59Z":               "9999-12-31T23:59:59",
	}
}

func TestDates(t *testing.T) {
	for spelling, want := range spellings() {
		wantRows(t, "export", "serial;expiry\n1;"+spelling, "01 "+want)
	}
	for _, s := range []string{"never", "2030", "2030-01", "Jan 2030", "2030-01-02 24:00", "2030-01-02 13:00 PM", "0030-01-02", "300102150405", "2 Jan Feb 2030", "2030-01-02 15:04 +99"} {
		if d, err := parseDate(s); err == nil {
			t.Errorf("%q is read as %+v", s, d)
		}
	}
}
