package keys

import (
	"bytes"
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"filippo.io/age"
	"filippo.io/age/armor"
	"golang.org/x/crypto/ssh"
	"golang.org/x/mod/sumdb/note"

	"github.com/limelite-pki/limelite/cosign/bls"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func testKey(t testing.TB) Key {
	t.Helper()
	random := rand.NewChaCha8([32]byte{})
	signer, _, err := note.GenerateKey(random, "witness.example")
	check(t, err)
	k, err := bls.GenerateKey(random)
	check(t, err)
	return Key{Name: "witness.example", Note: signer, BLS: k, Role: "witness"}
}

func tempFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func writeKey(t *testing.T, o Options) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "keys", "key.age")
	check(t, Write(path, testKey(t), o))
	return path
}

func wantKey(t *testing.T, path string, o Options) {
	t.Helper()
	got, err := Read(path, o)
	check(t, err)
	want := testKey(t)
	if got.Name != want.Name || got.Role != want.Role || got.Note != want.Note || !bytes.Equal(got.BLS.Bytes(), want.BLS.Bytes()) {
		t.Errorf("read %v, which is not the key that was written", got)
	}
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), "\n") {
			t.Errorf("error = %v, want one line about %q", err, text)
		}
	}
}

func TestDefaultIdentity(t *testing.T) {
	var notices []string
	o := Options{
		ConfigDir:  filepath.Join(t.TempDir(), "config", "limelite"),
		Notify:     func(s string) { notices = append(notices, s) },
		Passphrase: func(bool) (string, error) { return "", errors.New("asked for a passphrase") },
	}
	first, second := writeKey(t, o), writeKey(t, o)
	wantKey(t, first, o)
	wantKey(t, second, o)
	identity, err := o.DefaultIdentity()
	check(t, err)
	if len(notices) != 1 || !strings.Contains(notices[0], identity) {
		t.Errorf("notices = %q, want one that names %s", notices, identity)
	}
	for _, path := range []string{first, identity, o.ConfigDir} {
		info, err := os.Stat(path)
		check(t, err)
		if runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has mode %v", path, info.Mode())
		}
	}

	// Plain age opens the file, and Read opens what plain age wrote.
	file, err := os.ReadFile(first)
	check(t, err)
	ids, err := readIdentities(identity)
	check(t, err)
	r, err := age.Decrypt(armor.NewReader(bytes.NewReader(file)), ids...)
	check(t, err)
	r, err = age.EncryptReader(r, ids[0].(*age.X25519Identity).Recipient())
	check(t, err)
	binary, err := io.ReadAll(r)
	check(t, err)
	wantKey(t, tempFile(t, string(binary)), o)
	wantKey(t, tempFile(t, "\ufeff"+strings.ReplaceAll(string(file), "\n", "\r\n")), o)
}

func TestRace(t *testing.T) {
	var notices, winners atomic.Int32
	o := Options{ConfigDir: filepath.Join(t.TempDir(), "limelite"), Notify: func(string) { notices.Add(1) }}
	k, dir := testKey(t), t.TempDir()
	const writers = 8
	var wg sync.WaitGroup
	for i := range writers {
		wg.Go(func() {
			if err := Write(filepath.Join(dir, "contested"), k, o); err == nil {
				winners.Add(1)
			} else if !errors.Is(err, fs.ErrExist) {
				t.Error(err)
			}
		})
		wg.Go(func() {
			if err := Write(filepath.Join(dir, fmt.Sprint(i)), k, o); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	files, err := os.ReadDir(dir)
	check(t, err)
	if notices.Load() != 1 || winners.Load() != 1 || len(files) != writers+1 {
		t.Errorf("%d identities, %d winners and %d files, want 1, 1 and %d", notices.Load(), winners.Load(), len(files), writers+1)
	}
	for _, f := range files {
		wantKey(t, filepath.Join(dir, f.Name()), o)
	}
}

func TestNeverOverwrites(t *testing.T) {
	path := tempFile(t, "precious")
	for _, err := range []error{Write(path, testKey(t), Options{ConfigDir: t.TempDir()}), create(path, nil)} {
		if !errors.Is(err, fs.ErrExist) {
			t.Errorf("error = %v, want fs.ErrExist", err)
		}
	}
	if got, _ := os.ReadFile(path); string(got) != "precious" {
		t.Errorf("the file now holds %q", got)
	}
}

func TestPassphrase(t *testing.T) {
	var asked []bool
	answer := "correct horse"
	o := Options{ConfigDir: t.TempDir(), UsePassphrase: true, Passphrase: func(confirm bool) (string, error) {
		asked = append(asked, confirm)
		return answer, nil
	}}
	path := filepath.Join(t.TempDir(), "key")
	check(t, write(path, testKey(t), o, 4))
	o.UsePassphrase = false
	wantKey(t, path, o)
	if fmt.Sprint(asked) != "[true false]" {
		t.Errorf("asked with confirm = %v, want true and then false", asked)
	}
	if files, _ := os.ReadDir(o.ConfigDir); len(files) > 0 {
		t.Error("created an identity that nothing uses")
	}
	for answer = range strings.SplitSeq("wrong,", ",") {
		_, err := Read(path, o)
		wantError(t, err, path, "passphrase")
	}
	_, err := Read(path, Options{ConfigDir: o.ConfigDir})
	wantError(t, err, "needs a passphrase")
	o.UsePassphrase, o.Recipients = true, []string{"age1"}
	wantError(t, Write(path+"2", testKey(t), o), "choose one")
}

func TestRecipients(t *testing.T) {
	classic, err := age.GenerateX25519Identity()
	check(t, err)
	hybrid, err := age.GenerateHybridIdentity()
	check(t, err)
	sshKey := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	sshBlock, err := ssh.MarshalPrivateKey(sshKey, "")
	check(t, err)
	sshPublic, err := ssh.NewPublicKey(sshKey.Public())
	check(t, err)

	config := t.TempDir()
	for recipient, identity := range map[string]string{
		classic.Recipient().String():                "# comment\r\n" + classic.String() + " \r\n",
		hybrid.Recipient().String():                 hybrid.String(),
		string(ssh.MarshalAuthorizedKey(sshPublic)): string(pem.EncodeToMemory(sshBlock)),
	} {
		o := Options{ConfigDir: config, Identities: []string{tempFile(t, identity)}}
		wantKey(t, writeKey(t, o), o)
		for _, arg := range []string{recipient, tempFile(t, "\ufeff# us\r\n\r\n"+recipient)} {
			wantKey(t, writeKey(t, Options{ConfigDir: config, Recipients: []string{arg}}), o)
		}
	}
	if files, _ := os.ReadDir(config); len(files) > 0 {
		t.Error("created an identity that nothing uses")
	}
}

func TestReadErrors(t *testing.T) {
	o, stranger := Options{ConfigDir: t.TempDir()}, Options{ConfigDir: t.TempDir()}
	path := writeKey(t, o)
	writeKey(t, stranger)
	file, err := os.ReadFile(path)
	check(t, err)
	binary, err := dearmor(file)
	check(t, err)
	binary[len(binary)-1] ^= 1

	for _, c := range []struct {
		path string
		o    Options
		want string
	}{
		{path, stranger, "no identity in " + stranger.ConfigDir},
		{path, Options{ConfigDir: t.TempDir()}, "does not exist: name the identity"},
		{path, Options{Identities: []string{path + ".missing"}}, ".missing: there is no such file"},
		{path, Options{Identities: []string{path}}, "itself encrypted"},
		{path, Options{Identities: []string{tempFile(t, "# nothing\n")}}, "holds no identity"},
		{tempFile(t, ""), o, "not an age-encrypted file"},
		{tempFile(t, string(file[:len(file)/2])), o, "damaged"},
		{tempFile(t, string(binary)), o, "damaged"},
		{tempFile(t, strings.Repeat("x", maxFileSize+1)), o, "too large"},
	} {
		_, err := Read(c.path, c.o)
		if wantError(t, err, c.path, c.want); errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%v claims that the key file is missing", err)
		}
	}
	if _, err := Read(path+"\n", o); !errors.Is(err, fs.ErrNotExist) || strings.Contains(err.Error(), "\n") {
		t.Errorf("error = %q, want fs.ErrNotExist on one line", err)
	}
}

func TestNoHome(t *testing.T) {
	for _, name := range []string{"HOME", "XDG_CONFIG_HOME", "AppData", "home"} {
		t.Setenv(name, "")
	}
	if dir, err := os.UserConfigDir(); err == nil {
		t.Skipf("the config folder is still %s", dir)
	}
	path := filepath.Join(t.TempDir(), "key.age")
	wantError(t, Write(path, testKey(t), Options{}), path, "set HOME")
}

func TestSecretsStayOutOfMessages(t *testing.T) {
	id, err := age.GenerateX25519Identity()
	check(t, err)
	k, secret, o := testKey(t), id.String(), Options{ConfigDir: t.TempDir()}
	path, fresh := writeKey(t, o), filepath.Join(t.TempDir(), "key.age")
	failure := func(_ Key, err error) error { return err }

	var out bytes.Buffer
	for i, err := range []error{
		Write(fresh, k, Options{Recipients: []string{secret}}),
		Write(fresh, k, Options{Recipients: []string{tempFile(t, secret)}}),
		Write(fresh, k, Options{Identities: []string{secret}}),
		Write(fresh, Key{Note: k.Note + "\nrole log"}, o),
		failure(Read(path, Options{Identities: []string{tempFile(t, secret+"X")}})),
		failure(Read(tempFile(t, secret), o)),
		failure(Read(tempFile(t, armor.Header+"\n"+armor.Footer+"\n"+secret), o)),
		failure(Read(k.Note, o)),
		failure(parseKey([]byte(header + "\n" + k.Note))),
	} {
		if err == nil {
			t.Errorf("case %d did not fail", i)
		}
		fmt.Fprintln(&out, err)
	}
	fmt.Fprintf(&out, "%v %+v %#v %s", k, &k, k, k)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("loaded", "key", k)
	for _, s := range []string{secret[16:24], k.Note[len(k.Note)-20:]} {
		if strings.Contains(out.String(), s) {
			t.Errorf("a secret appears in:\n%s", &out)
		}
	}
}

func TestBadPlaintext(t *testing.T) {
	for plaintext, want := range map[string]string{
		"":                                    "not to a Limelite key",
		"limelite-key/v2\n":                   "upgrade",
		header + "\nname a\n":                 "neither",
		header + "\nname a\nname b\n":         "line 3",
		header + "\nsize 7\n":                 "line 2",
		header + "\nnote example+1234+AAAA\n": "not a private key",
		header + "\nbls xy\n":                 "not in hex",
		header + "\nbls 123456\n":             "3 bytes",
	} {
		_, err := parseKey([]byte(plaintext))
		wantError(t, err, want)
	}
}

func FuzzParseKey(f *testing.F) {
	k := testKey(f)
	for _, seed := range []Key{k, {Note: k.Note}, {Name: "Example CA", BLS: k.BLS}} {
		b, err := seed.marshal()
		check(f, err)
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, plaintext []byte) {
		k, err := parseKey(plaintext)
		if err != nil {
			return
		}
		b, err := k.marshal()
		check(t, err)
		again, err := parseKey(b)
		check(t, err)
		if again.Name != k.Name || again.Role != k.Role || again.Note != k.Note || (again.BLS == nil) != (k.BLS == nil) {
			t.Errorf("%q did not survive a round trip", plaintext)
		}
	})
}
