"""Compresses rows. They are short, so zlib is primed with the field names that most of them have."""

import zlib

# Stored rows refer to these bytes by position, so this can never be edited.
_PRIMER = (
    b'"function_call":{"id":"adk-","args":{"},"name":"}}],"role":"model"},"thought_signature":"'
    b'"function_response":{"id":"adk-","name":"","response":{"result":"}}}],"role":"user"},'
    b'"inline_data":{"data":"","mime_type":"image/png"}},"long_running_tool_ids":[],"branch":"'
    b'"custom_metadata":{"footlights.","output":"agent_state":{"transfer_to_agent":"'
    b'{"model_version":"gemini-","content":{"parts":[{"text":"}],"role":"model"},"partial":false,'
    b'"finish_reason":"STOP","usage_metadata":{"candidates_token_count":,"prompt_token_count":'
    b',"prompt_tokens_details":[{"modality":"TEXT","token_count":}],"thoughts_token_count":'
    b',"total_token_count":},"id":"","invocation_id":"footlights-","author":"user","actions":'
    b'{"state_delta":{},"artifact_delta":{},"requested_auth_configs":{},"requested_tool_confirmations":{},'
    b'"end_of_agent":true},"node_info":{"path":"@1"},"timestamp":1'
    b'{"content":{"parts":[{"text":"}],"role":"user"},"id":"","invocation_id":"e-","author":"user","actions":'
    b'{"state_delta":{},"artifact_delta":{},"requested_auth_configs":{},"requested_tool_confirmations":{}},'
    b'"node_info":{"path":""},"timestamp":1'
    b'\nToolCalled 0 ,"call_id":"","name":"","args":{"},"message_id":"","ref":"adk-","provider":"local"}'
    b'\nCodeBegan 0 {"visit":\nCodeEnded 0 \nToolReturned 0 ,"result":{"},"duration":\nArgsDelta 0 '
    b'"kind":"sequence","kind":"function","kind":"graph","visibility":"zero_cost","visibility":"internal",'
    b'"mode":"status_only","visit":1},"parent":0,"ref":"","first":true,"label":"","layout":"","given":"'
    b'\nOffered 0 {"tools":[{"name":"","description":"","parameters":{"type":"object","properties":{"'
    b'"notes":["],"context":[\nStateShown 0 {"values":{}}\nInvoked 0 {"invocation_id":"e-'
    b'\nNodeStarted 0 {"voice":{"path":"","kind":"agent","visibility":"user","mode":"full"},"parent":null,'
    b'"model":"","after":""}\nModelCalled 0 {"voice":{"path":"},"model":"","message_count":,"tool_count":0}'
    b'\nTextStarted 0 {"voice":{"path":"},"message_id":""}\nTextDelta 0 {"voice":{"path":"","delta":" the "}'
    b'\nTextEnded 0 {"adk":[""],"voice":{"path":"","text":""}\nModelUsed 0 {"adk":["},"input_tokens":'
    b',"output_tokens":,"total_tokens":}\nNodeFinished 0 {"voice":{"path":"},"outcome":"completed"}'
)
# No header, and an 8 KB window: setting up a bigger one takes longer than compressing a row does.
_WINDOW, _MEMORY, _LEVEL = -13, 5, 4


def compress(text: str) -> bytes:
    compressor = zlib.compressobj(_LEVEL, zlib.DEFLATED, _WINDOW, _MEMORY, zdict=_PRIMER)
    return compressor.compress(text.encode()) + compressor.flush()


def decompress(data: bytes) -> str:
    return zlib.decompressobj(_WINDOW, _PRIMER).decompress(data).decode()
