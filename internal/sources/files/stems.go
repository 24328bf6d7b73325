package files

import (
	"slices"
	"strings"
	"unicode"
)

// Parts of headings, in the languages that CA software is often translated to.
// They only bear out or rule out what a column's cells suggest. An underscore
// stands for the edge of a word.
//
//nolint:misspell // the words are not English
const (
	stemsSerial = "serial serie série seriov sériov seryjn sarjanum sorozat _seri_ серийн серійн シリアル 序列 序號 일련"
	stemsExpiry = "expir ablauf gültig_bis échéance fin_de_validité caduc vencim scadenz validade verval verloop utgång utløp udløb " +
		"wygaś vyprš lejár sona_erme истеч окончан 有効期限 截止 到期 过期 만료"
	stemsOtherDate = "issu creat start begin _from_ before effect submit updat modif ausstell ausgestellt erstell _ab_ _von_ wirksam " +
		"début effet émis emis emiss délivr créat creac expedic inici inizi desde efectiv uitgif ingang начал выда выпуск " +
		"開始 発行 発効 开始 生效 颁发 签发 시작 발급"
	stemsRevocation = "revo révo revog sperr widerruf intrek ingetrok återkall tilbake unieważ odwoł odvol iptal отзыв отозв 失効 取り消 吊销 撤销 撤銷 해지 폐기"
	stemsStatus     = "stat état estado zustand disposi _stan_ _stav_ durum статус состоян 状態 状态 狀態 상태"
	stemsIssuer     = "issuer issuing _ca_ _ac_ aussteller zertifizierungsstelle émetteur autorit emisor emissor emittente uitgever издател 発行者 発行元 颁发者 발급자"
	stemsLabel      = "_id_ name _nom_ nombre _nome_ naam _cn_ subject antragsteller sujet objet asunto имя 名 이름 " +
		"template vorlage modèle plantilla modello テンプレート hash hach print abdruck empreinte huella impronta отпечат ハッシュ 拇印 指纹"
)

// mentions reports whether c's heading has one of the stems.
func (c column) mentions(stems string) bool {
	words := strings.FieldsFunc(strings.ToLower(c.heading), func(r rune) bool { return !unicode.IsLetter(r) })
	heading := "_" + strings.Join(words, "_") + "_"
	return slices.ContainsFunc(strings.Fields(stems), func(stem string) bool { return strings.Contains(heading, stem) })
}
