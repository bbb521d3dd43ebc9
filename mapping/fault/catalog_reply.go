package fault

import "log/slog"

var cureTheReply = Text{
	"run 'acgate read' or open the console, compare the values with the unit's display, and add the matching line to the device",
	"请运行 acgate read 或打开控制台，对照机组显示核对各列读数，并把相符的那一行添加到设备配置中",
}

// defineMismatch defines a way in which a reply does not fit. Each is the reason of another fault.
func defineMismatch(code Code, cause, advice Text) *Kind {
	return define(Kind{Code: code, Area: areaUnit, Level: slog.LevelWarn, Cause: cause, Advice: advice})
}

// Why a reply does not fit a profile.
var (
	ReplyLength = defineMismatch("reply_length",
		Text{"its {actual} characters are not laid out like the {expected} expected", "应答有 {actual} 个字符，与预期的 {expected} 个字符的格式不符"}, cureTheReply)
	ReplyAmbiguous = defineMismatch("reply_ambiguous",
		Text{"its {actual} characters can be read in two ways", "应答的 {actual} 个字符有两种读法"}, cureTheReply)
	ReplyNameplate = defineMismatch("reply_nameplate",
		Text{"its {actual} characters do not fit the vendor and model, for which the profile expects {expected} characters", "应答有 {actual} 个字符，不是预期的 {expected} 个字符的铭牌"},
		Text{"only the vendor and model are missing, so there is nothing to do", "只是缺少厂家和型号，无需处理"})
	ReplyType = defineMismatch("reply_type",
		Text{"it does not repeat the type that was asked for, {type}", "应答没有重复所请求的类型 {type}"}, cureTheReply)
	ReplyConstant = defineMismatch("reply_constant",
		Text{"it has {raw} where this dialect sends {expected}", "应为 {expected} 的位置收到了 {raw}"}, cureTheReply)
	ReplyNotBlank = defineMismatch("reply_not_blank",
		Text{"it has {raw} where this dialect sends blanks", "应为空白的位置收到了 {raw}"}, cureTheReply)
	ReplyField = defineMismatch("reply_field",
		Text{"{raw} cannot be this dialect's {point}", "{raw} 不可能是该协议的 {point}"},
		Text{
			"compare {point} with the unit's display; under the device's points, set its scale, or add the value to the key missing",
			"请对照机组显示的 {point}；在设备的 points 中设置其 scale，或把该值列入 missing",
		})
)

// defineNull defines a reason why one point of a good reply is null.
func defineNull(code Code, level slog.Level, cause, advice Text) *Kind {
	return define(Kind{Code: code, Area: areaUnit, Level: level, Per: "point", Log: "a point is null: " + cause.EN, Cause: cause, Advice: advice})
}

// Why a point is null although its reply fits.
var (
	NullNotMeasured = defineNull("null_not_measured", slog.LevelInfo,
		Text{"the unit sends {raw} for {point}, which means that it has no value", "机组为 {point} 发送 {raw}，表示没有数值"},
		Text{"if the unit has this sensor, check it; otherwise there is nothing to do", "如果机组装有该传感器，请检查；否则无需处理"})
	NullFillValue = defineNull("null_fill_value", slog.LevelWarn,
		Text{"the unit sends {raw} for {point}, which cannot be a reading", "机组为 {point} 发送 {raw}，这不可能是读数"},
		Text{"the sensor has probably failed or is not connected", "传感器可能已损坏或未连接"})
	NullUnlistedCode = defineNull("null_unlisted_code", slog.LevelWarn,
		Text{"the unit sends the code {raw} for {point}, which its profile does not list", "机组为 {point} 发送代码 {raw}，协议模板中没有该代码"},
		Text{"find its meaning on the unit's display, and add it to the key codes under the device's points", "请对照机组显示确定其含义，并在设备的 points 中设置该测点的 codes"})
	NullBadDate = defineNull("null_bad_date", slog.LevelInfo,
		Text{"the unit sends {raw} for {point}, which is not a date", "机组为 {point} 发送 {raw}，这不是有效日期"},
		Text{"set the clock by writing now to it", "请向 clock 写入 now 以校时"})
	NullNotSent = define(Kind{
		Code: "null_not_sent", Area: areaUnit, Level: slog.LevelInfo, Per: "command",
		Log:    "some points are null, because this firmware's reply to {command} ends before them",
		Cause:  Text{"this firmware's reply to {command} ends before {point}", "该固件对 {command} 的应答不包含 {point}"},
		Advice: Text{"there is nothing to do; hide the point if it is in the way", "无需处理；如有需要，可用 hide 隐藏该测点"},
	})
	NullRepliesDisagree = defineNull("null_replies_disagree", slog.LevelWarn,
		Text{"the two replies that hold {point} do not agree", "包含 {point} 的两个应答不一致"},
		Text{"one of them may be shifted; compare the unit's other values with its display", "其中一个应答可能错位，请对照机组显示核对其他数值"})
	NullMayBeShifted = defineNull("null_may_be_shifted", slog.LevelWarn,
		Text{"the reply to {command} may have an extra byte in front, and {point} would then have another value", "{command} 的应答前面可能多出一个字节，那样 {point} 将是另一个值"},
		Text{
			"if the unit's display shows that it is on now, set dataflag: true for {command} under the device's reads",
			"如果机组显示当前处于开机状态，请在设备的 reads 中为 {command} 设置 dataflag: true",
		})
	NullIgnored = define(Kind{
		Code: "null_ignored", Area: areaUnit, Level: slog.LevelInfo,
		Cause:  Text{"the device's settings say to ignore {command}", "设备配置要求忽略 {command}"},
		Advice: Text{"remove ignore from the device's reads to read it again", "如需重新读取，请去掉设备 reads 中的 ignore"},
	})
)

// WriteNeedsReply is the error of a write that depends on a reply which does not fit.
var WriteNeedsReply = define(Kind{
	Code: "write_needs_reply", Area: areaWrite, Level: slog.LevelWarn,
	Cause: Text{
		"{point} depends on the reply to {command}, which does not fit profile {profile}",
		"{point} 依赖 {command} 的应答，而该应答不符合协议模板 {profile}",
	},
	Advice: cureTheReply,
})
