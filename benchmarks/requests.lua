-- wrk posts gamma requests. Arguments: the draws in each, and "new" for a different shape every time.
local draws, is_new, count
init = function(arguments)
  draws, is_new, count = arguments[1], arguments[2] == "new", os.time() % 1000 * 100000
end
request = function()
  count = count + 1
  local shape = is_new and 1 + count * 0.6180339887 % 9 or 2.5
  local body = string.format('{"target":{"type":"gamma","shape":%.12f,"scale":3},"n":%s}', shape, draws)
  return wrk.format("POST", nil, { ["Content-Type"] = "application/json" }, body)
end
